"""From verified pairs to the rotations, tracks and lines that the location solver takes."""
