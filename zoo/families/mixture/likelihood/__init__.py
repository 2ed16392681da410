"""The likelihood: parameters, the working scale, and the compiled E-step."""
