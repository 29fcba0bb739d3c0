"""The hook spec that engines implement, their discovery, and the conformance check."""
