"""The modules of `backend.interface` for PyTorch, which runs a function anew each time that it is called."""
