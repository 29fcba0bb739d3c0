"""Fits whose rows are not plain: several targets, errors in the inputs, and trajectories."""
