"""Robust state feedback with several criteria, by linear matrix inequalities."""
