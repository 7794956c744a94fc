"""Results, baselines and the regression gate. Nothing here loads TensorFlow."""
