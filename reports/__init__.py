"""Studies and benchmarks. Each script writes its current result beside itself."""
