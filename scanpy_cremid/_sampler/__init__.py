"""Markov chains. Their exact moves are here, and their warm-up is apart."""
