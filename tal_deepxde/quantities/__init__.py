"""Quantities of interest, such as a force, a flux or a peak stress: their values, and their estimated errors."""
