"""Channels that replay measurements: one series, a set of them, and the chains that are fitted to them."""
