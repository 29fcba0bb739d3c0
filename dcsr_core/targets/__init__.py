"""What can be asked for values: a function, a grid, a surrogate of scattered rows."""
