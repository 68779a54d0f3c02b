"""Changed models, each with the way from the original to it."""
