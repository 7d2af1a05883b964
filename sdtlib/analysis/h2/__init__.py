"""A certified upper bound on the worst-case H2 norm."""
