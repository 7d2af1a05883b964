"""Stability and L2 gain of loops with varying parameters, delays and nonlinearities, by quadratic constraints."""
