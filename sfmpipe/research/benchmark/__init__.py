"""Time, peak memory and accuracy of whole runs, ours and COLMAP's, on the same photos."""
