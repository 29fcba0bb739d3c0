"""One immutable tree, one operator table, and what evaluates, fits, reads and writes them."""
