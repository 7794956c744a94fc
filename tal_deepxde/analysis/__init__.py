"""What can be learnt from a trained model without a reference: whether to trust it, and the paper's theory on it."""
