"""A zoo of moderate faults in everyday hierarchical models."""
