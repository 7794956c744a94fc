"""Adaptive meshes on the unit box. NumPy and SciPy only."""
