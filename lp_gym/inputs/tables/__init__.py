"""From any file to a table or a document."""
