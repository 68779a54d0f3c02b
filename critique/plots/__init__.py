"""Pictures of results. Plotting code draws numbers and computes none."""
