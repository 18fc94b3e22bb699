"""What programs call: `reconstruct`, and `load` for its result."""

import PIL.Image  # noqa: F401  # before pycolmap, for the reason in io/png.py
