"""Simulation-based calibration, coverage, and the distance from fast path to posterior."""

from reports.studies.calibration.page import main

__all__ = ["main"]
