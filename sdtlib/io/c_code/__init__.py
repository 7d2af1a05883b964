"""A discrete controller as C source: its realisation, the check of its rounded coefficients, and the text."""
