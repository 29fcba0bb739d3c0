"""Differential equations from time series: engines search tables of rates, and trajectories judge systems."""
