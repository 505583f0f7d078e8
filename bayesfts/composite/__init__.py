"""Models made of models: `Auto`, `Ensemble` and `Joint`."""
