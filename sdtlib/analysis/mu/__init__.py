"""The structured singular value of a matrix, and curves, margins and sensitivities of a system that build on it."""
