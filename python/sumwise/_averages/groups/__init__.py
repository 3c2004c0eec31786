"""Averages within many small groups of independent draws."""
