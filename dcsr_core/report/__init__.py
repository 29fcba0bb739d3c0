"""Plots and pages of a result. Importing this package loads neither matplotlib nor Jinja2."""
