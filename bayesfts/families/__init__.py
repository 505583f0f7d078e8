"""A folder for each family of models, with all that only that family needs."""
