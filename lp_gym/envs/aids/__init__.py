"""The training aids: what they do to observations, actions and rewards."""
