"""Bayesian functional time series."""
