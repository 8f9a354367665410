"""The bound and the policies of a cell."""
