"""The dense commands. They pass COLMAP's own files from one to the next, and keep no cache."""
