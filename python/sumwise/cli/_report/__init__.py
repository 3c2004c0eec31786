"""What the command shows: the table, JSON, pictures and progress."""
