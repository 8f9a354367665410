"""The search for a plan where the phones have radios."""
