"""Points from poses, and poses from points."""
