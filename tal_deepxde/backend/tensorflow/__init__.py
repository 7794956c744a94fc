"""The modules of `backend.interface` for TensorFlow, which traces a function once and then runs its graph."""
