"""Recorded fetch periods, from a table of predictions or from an event log."""
