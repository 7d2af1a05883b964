"""Certificates of a bound on the worst-case H2 norm."""
