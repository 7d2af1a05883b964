"""Time responses and image motion."""
