"""The optimum under the paper's monomial."""
