"""Where points go, and what they weigh. Nothing here knows the equation."""
