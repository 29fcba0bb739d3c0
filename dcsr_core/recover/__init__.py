"""From the front to the answer: the last refit, the pick and its verdict."""
