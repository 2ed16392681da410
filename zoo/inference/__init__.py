"""Priors, and the routes from a model to draws from its posterior."""
