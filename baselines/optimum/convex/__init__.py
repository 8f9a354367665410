"""The optimum for any energy law that is convex in bits. docs/reference/optimum.md derives it."""
