"""Block types, one family a file: physical data in, an LFT with ports out. Importing a family registers its types."""

from . import bodies, frames, transfers

__all__ = ["bodies", "frames", "transfers"]
