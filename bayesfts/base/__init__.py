"""What Bayesian and classical models share: their base classes, and model files."""
