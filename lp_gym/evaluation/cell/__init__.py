"""Playing and scoring on a cell."""
