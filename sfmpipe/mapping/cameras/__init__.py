"""Which photos share a camera, and what its lens and its shutter are like."""
