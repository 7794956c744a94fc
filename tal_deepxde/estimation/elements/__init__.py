"""The error equation in continuous finite elements of high order, with Radau steps in time. It takes any system."""
