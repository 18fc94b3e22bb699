"""Files: photos, video, calibrations, COLMAP's formats, exports and the cache's records."""
