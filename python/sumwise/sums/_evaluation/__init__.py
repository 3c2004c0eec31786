"""Calling a costly f, and keeping what it returned."""
