"""Matching descriptors between two photos."""
