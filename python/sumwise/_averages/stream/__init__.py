"""Markov chains of any length, in bounded memory."""
