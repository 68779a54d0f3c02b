"""One distribution to a file: its family (the mathematics) and its node (the declaration)."""
