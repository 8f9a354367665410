"""What sending costs: the interface, the paper's monomial, and a radio with Shannon's rate."""
