"""Formulas, and the exponential family and likelihood that each defines."""
