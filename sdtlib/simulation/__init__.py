"""Responses in time."""
