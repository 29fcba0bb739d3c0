"""One file for each kind of split. Each has a `find(target, context)` that yields `Split`s."""
