"""Samples, and the ways to make one from data or from other samples."""
