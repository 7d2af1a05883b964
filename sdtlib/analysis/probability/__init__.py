"""The probability of instability or of a large gain: guaranteed bounds, and Monte Carlo estimates."""
