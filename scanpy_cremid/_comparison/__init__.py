"""Tests of differences between conditions and between groups, on arrays."""
