"""Functional ARMA."""
