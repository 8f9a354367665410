"""The optimum for any energy law that is convex in bits. docs/reference/radio.md derives it."""
