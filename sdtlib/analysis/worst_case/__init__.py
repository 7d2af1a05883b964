"""Worst-case norms, the stability margin, and pole regions."""
