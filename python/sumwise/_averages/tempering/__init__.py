"""Averages over draws at several temperatures."""
