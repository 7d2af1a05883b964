"""Checks a saved result against its model."""
