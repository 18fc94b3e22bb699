"""The frame that a finished model is given: upright, or metres east, north and up."""
