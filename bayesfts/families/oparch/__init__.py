"""Operator-level ARCH, and its pointwise rival."""
