"""Tolerant reading of files that other people wrote. The product and the datasets both build on it."""
