"""Overshoot, settling time and peak of a step response, in the worst case that a search and samples find."""
