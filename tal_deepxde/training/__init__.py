"""Training one network on one problem: its losses and their Jacobian, the model, and the continuation in viscosity."""
