"""One module for each kind of container, each of which gives a `Table`."""
