"""Pointing error indices and budgets."""
