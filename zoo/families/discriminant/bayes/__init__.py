"""The covariances as random variables: their parameterisations, hierarchy and Gibbs samplers."""
