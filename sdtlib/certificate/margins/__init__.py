"""Certificates of gain, phase, delay, modulus and disk margins."""
