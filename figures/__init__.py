"""Redraws the figures of the five papers from the shipped experiments. `scripts/figures` starts it."""
