"""The optimizers that the package adds to DeepXDE's: damped Gauss-Newton, and SOAP."""
