"""Each gene's linear model: its hypotheses, its statistics, and its missing values."""
