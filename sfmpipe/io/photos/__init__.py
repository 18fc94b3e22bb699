"""Finding, checking and decoding photos."""
