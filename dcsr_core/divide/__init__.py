"""BiCT, the partition search, the kinds of split, and the structure tree."""
