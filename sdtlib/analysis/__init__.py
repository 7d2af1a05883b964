"""Norms, worst cases and their proofs. Everything here sees an LFT, never a spacecraft."""
