"""Files of each format, read as batches of draws."""
