"""Readers of users' files: traces, candidates, task graphs, event logs and scenarios."""

__all__: list[str] = []
