"""Columns and labels: the form in which data reach a family and results leave it."""
