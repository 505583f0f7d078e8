"""Whether a fit can be trusted: `diagnose`, ArviZ's groups, and comparison."""
