"""Learned features and matches, for the photos that SIFT cannot reach."""
