"""Run a sampler: starts, warm-up, the engines and the stopping rule."""
