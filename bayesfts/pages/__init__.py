"""Pieces of HTML for reports and notebooks. They need no network, and hold no script."""
