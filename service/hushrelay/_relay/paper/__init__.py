"""The paper's method: a search over a plan's parameters, by loudness alone."""
