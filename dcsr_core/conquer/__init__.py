"""Solving the pieces: the tree of open problems, the budget, and the calls to the engines."""
