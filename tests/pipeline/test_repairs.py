"""Rendered scenes whose first solution is wrong, and that one repair puts right."""
