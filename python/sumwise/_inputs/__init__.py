"""What users pass, turned into checked arrays for the core."""
