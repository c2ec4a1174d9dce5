"""The prior, cells, draws and their densities: the words that every layer above shares."""
