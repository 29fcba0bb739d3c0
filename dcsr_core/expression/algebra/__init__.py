"""The parts of `simplify`: a normal form, identities on it, and the search for its shortest spelling."""
