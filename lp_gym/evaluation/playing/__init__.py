"""Getting actions out of whatever a user calls a policy."""
