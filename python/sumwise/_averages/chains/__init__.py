"""Averages over the draws of Markov chains."""
