"""Moves that are not reversible. They end before the draws that are summarised."""
