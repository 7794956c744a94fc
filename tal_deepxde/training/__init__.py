"""The lifted loss, its callbacks, and `solve`."""
