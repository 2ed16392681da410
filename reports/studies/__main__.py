"""Rerun every study. `--workers` and `--scheduler` are passed on."""

from reports.recording import run_all

run_all("reports.studies", skipped=["limma"])
