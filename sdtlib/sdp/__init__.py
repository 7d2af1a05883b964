"""Interior-point methods for linear matrix inequalities. No result of theirs is trusted without a check."""
