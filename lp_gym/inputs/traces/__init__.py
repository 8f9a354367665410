"""From a table of measurements to a channel."""
