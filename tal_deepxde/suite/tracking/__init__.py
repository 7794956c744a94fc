"""Stored results, their tables, baselines and the regression gate. Nothing here loads TensorFlow."""
