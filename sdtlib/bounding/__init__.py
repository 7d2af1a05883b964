"""The engine that the analyses share: search, scalings, covering a band, and splitting a box."""
