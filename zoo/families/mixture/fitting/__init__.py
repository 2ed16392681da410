"""The parts of the fast path: starts, EM, its acceleration, and the merging of components."""
