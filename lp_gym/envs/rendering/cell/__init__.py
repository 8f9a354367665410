"""The frames of a cell, which show who has the air."""
