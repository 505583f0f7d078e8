"""Real data to try the models on. Nothing is downloaded."""

from bayesfts.curves.bundled import el_nino, traffic, traffic_covariates, traffic_temperature

__all__ = ["el_nino", "traffic", "traffic_covariates", "traffic_temperature"]
