"""Many fits: the runner, its workers, and comparative studies."""
