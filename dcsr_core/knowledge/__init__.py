"""What the user already knows: templates, guesses, units, groups and constraints. One file for each."""
