"""Long memory: FIARMA."""
