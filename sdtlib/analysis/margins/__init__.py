"""Worst-case gain, phase, delay, modulus and disk margins of a feedback loop."""
