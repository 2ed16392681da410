"""Simulation-based calibration, coverage, and the distance from fast path to posterior."""
