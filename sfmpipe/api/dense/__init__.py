"""The dense model of an output folder: its cache, files and window. The algorithms are in `mvs`."""
