"""What a design selected: the points, their weights, and the structure behind the variance."""
