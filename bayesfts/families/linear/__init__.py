"""Autoregressive and moving-average operators, which several families share."""
