"""Priors, and the methods that draw from a PyMC model. PyMC is loaded only when one is used."""
