"""Flexible bodies from NASTRAN results. Importing this package registers the block type `nastran`."""
