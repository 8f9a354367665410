"""Where gains come from: the interface, its law, and the built-in kinds."""
