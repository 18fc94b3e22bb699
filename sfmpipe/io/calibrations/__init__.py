"""Calibration files, a module for each tool that writes them. `reading` tells them apart by content."""
