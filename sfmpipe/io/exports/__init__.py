"""A finished model and its pictures, laid out as another tool expects them."""
