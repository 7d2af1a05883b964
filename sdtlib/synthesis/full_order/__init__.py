"""Controllers of full order, from Riccati equations: H2, H-infinity and mu."""
