"""Controller design. Everything here sees uncertain systems, never a spacecraft."""
