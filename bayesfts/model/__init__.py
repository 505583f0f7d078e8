"""What every model and fit shares: the base classes, `Fit`, saved fits and model files."""
