"""Breaks each front into weight subproblems, and sees them through to the store."""
