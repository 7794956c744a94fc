"""What differs under PyTorch, which runs a function anew each time."""
