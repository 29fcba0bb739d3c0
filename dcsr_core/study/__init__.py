"""Head-to-head studies: runs under equal budgets, their statistics, and their tables and page."""
