"""A forecast as a page for those who act on it. `page` puts the other files' sections together."""
