"""What programs call: `reconstruct`, and `load` for its result."""
