"""Flexible bodies from NASTRAN results. Importing this package registers the block type `nastran`."""

from .block import Nastran

__all__ = ["Nastran"]
