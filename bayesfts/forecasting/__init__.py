"""From the record of a fit to simulated paths, and their summaries."""
