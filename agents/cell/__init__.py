"""The network of a cell's agents, under the name that SB3's checkpoints hold."""
