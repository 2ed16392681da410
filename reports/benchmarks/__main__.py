"""Rerun every benchmark. The machine should be otherwise idle."""

from reports.recording import run_all

run_all("reports.benchmarks", skipped=["baselines", "problems"])
