"""Motion in the image plane, and what it does to an image."""
