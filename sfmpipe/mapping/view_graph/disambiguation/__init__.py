"""Duplicate structure: telling pairs that show one thing from those that show two of a kind."""
