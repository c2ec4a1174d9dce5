"""A finished fit, and what follows from it: summaries, densities and corrections."""
