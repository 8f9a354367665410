"""The channel of measured gains, and the chains that are fitted to them."""
