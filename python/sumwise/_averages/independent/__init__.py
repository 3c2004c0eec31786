"""Averages over independent draws."""
