"""Read values and columns from an AnnData object, and write results to it."""
