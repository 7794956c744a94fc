"""A PINN with sine activations, and two problems for it."""

__version__ = "0.1.0"
