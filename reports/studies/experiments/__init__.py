"""The default expression model on simulated and real experiments, beside limma and voom."""
