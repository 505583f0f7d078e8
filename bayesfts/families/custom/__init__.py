"""Users' own score models."""
