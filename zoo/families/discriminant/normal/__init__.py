"""The classes' normal distributions: covariance structures, their estimates and posteriors."""
