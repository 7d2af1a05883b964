"""Worst cases of hybrid loops: those with true delays or sampled controllers."""
