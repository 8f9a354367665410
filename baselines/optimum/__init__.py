"""The causal optimum, and the bounds on it."""
