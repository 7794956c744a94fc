"""What can be learnt from a trained model."""
