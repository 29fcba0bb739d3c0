"""The general search: genetic programming with fitted constants and semantic backpropagation."""
