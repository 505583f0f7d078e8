"""Predictive factors."""
