"""From scenario files and settings to an environment's keywords."""
