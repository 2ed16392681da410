"""Tools for compiled kernels, the optimiser, and Pareto-smoothed importance sampling."""
