"""From tables and documents to candidates and programs."""
