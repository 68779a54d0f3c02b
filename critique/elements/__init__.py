"""What is known about each element of a node: its local prior, its lifted likelihood and its profile."""
