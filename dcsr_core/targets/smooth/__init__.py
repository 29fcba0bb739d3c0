"""A smooth model of a table that is precise because it has the table's structure."""
