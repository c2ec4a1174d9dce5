"""Passes over a matrix in chunks. Nothing outside this package knows how values are stored."""
