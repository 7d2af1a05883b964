"""The parts of check_certificate.py, which lists them. They import NumPy and python-flint, and nothing of sdtlib."""
