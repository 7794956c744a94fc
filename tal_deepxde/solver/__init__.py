"""`solve`: it derives the settings, trains, and asks for a diagnosis."""
