"""The user's problem, read from DeepXDE's data: its equation, conditions, observations, unknowns and scales."""
