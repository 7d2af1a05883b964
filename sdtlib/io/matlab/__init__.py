"""Exchange of uncertain systems with MATLAB, through .mat files."""

from .files import load_mat, save_mat

__all__ = ["load_mat", "save_mat"]
