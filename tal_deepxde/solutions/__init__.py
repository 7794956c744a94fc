"""Reference solutions, exact or by classical schemes, against which trained networks are scored.

They are computed with NumPy and SciPy alone, and training never imports them.
"""
