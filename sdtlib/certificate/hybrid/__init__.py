"""Certificates of hybrid loops: those with true delays or sampled controllers. docs/theory/hybrid.md derives them."""
