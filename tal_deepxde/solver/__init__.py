"""`solve`: it reads the problem, chooses the settings and the strategy, runs the adaptive loop, and diagnoses."""
