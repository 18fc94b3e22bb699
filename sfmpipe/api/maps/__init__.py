"""`export --format geotiff`: the files, and the order of the work. `mvs/maps` has its steps."""
