"""Ways to choose a sample."""
