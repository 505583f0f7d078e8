"""Smooth factor curves with autoregressive scores, seen with noise at any points."""
