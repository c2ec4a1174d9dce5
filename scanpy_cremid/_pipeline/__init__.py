"""The stages of a fit and of an ingest, in order, and the passes over all cells."""
