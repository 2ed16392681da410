"""The error models and the joint likelihood, with its information, tests and intervals."""
