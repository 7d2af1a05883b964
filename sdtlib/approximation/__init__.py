"""Simpler models that cover the true ones: reduced orders, fitted weights and delays. Also sampled controllers."""
