"""What every layer needs: errors, readers of arguments, display, and the budget of time and workers."""
