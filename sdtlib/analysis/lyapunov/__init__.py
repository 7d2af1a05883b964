"""Bounds from Lyapunov functions, as linear matrix inequalities on an LFT."""
