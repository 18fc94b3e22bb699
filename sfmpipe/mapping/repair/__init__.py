"""Solving again as the verdict's problems suggest, and keeping what explains the photos best."""
