"""Trusted code: what each certificate claims, and its check. It holds no solver and no search."""
