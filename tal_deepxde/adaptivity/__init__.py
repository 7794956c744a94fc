"""The adaptive loop: solve, estimate, decide, refine. Start with `loop.py`."""
