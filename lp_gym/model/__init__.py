"""The system model: scenarios, channels and task sources, free of Gymnasium."""
