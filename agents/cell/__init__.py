"""The agents of a cell: their features, network and training."""
