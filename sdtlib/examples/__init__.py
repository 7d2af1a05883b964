"""Families of published plants, with more variants than a model file holds."""
