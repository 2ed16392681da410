"""Ranking several results of the same data."""
