"""Tuning of a scheduled controller on samples of a large plant's frequency response."""
