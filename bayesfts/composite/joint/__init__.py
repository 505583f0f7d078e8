"""Related series, modelled together."""
