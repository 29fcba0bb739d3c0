"""From candidate formulas to the answer: refit, prune, snap, rank."""
