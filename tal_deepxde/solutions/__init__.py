"""Reference solutions. NumPy and SciPy only; training never imports them."""
