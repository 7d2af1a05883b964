"""The block diagram: wiring checks, causality, and assembly into one LFT."""
