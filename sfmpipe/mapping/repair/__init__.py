"""Solving again where a first solution shows what misled it."""
