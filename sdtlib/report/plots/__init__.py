"""Plots. Each takes Matplotlib axes, or makes them, and returns them."""
