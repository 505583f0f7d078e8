"""Long studies and speed ratios, run by `make bench`."""
