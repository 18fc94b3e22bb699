"""A surface model and a true orthophoto, tile by tile. Lengths are in the map's pixels, heights too."""
