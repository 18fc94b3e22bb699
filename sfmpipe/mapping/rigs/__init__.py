"""One pose for each instant of a rig: in rotation averaging, in locations and in bundle adjustment."""
