"""What every layer shares: errors, limits, files, progress, serialisation and executors."""
