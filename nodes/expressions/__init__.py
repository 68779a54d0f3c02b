"""The expression graph that links nodes, and the functions that build it."""
