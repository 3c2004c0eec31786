"""The rows of all the files, gathered for one estimate."""
