"""Judging candidate formulas on rows: score, refit, prune, snap, and keep the front."""
