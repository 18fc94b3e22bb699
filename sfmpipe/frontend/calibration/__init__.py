"""The first calibration of unknown cameras, from their matches alone."""
