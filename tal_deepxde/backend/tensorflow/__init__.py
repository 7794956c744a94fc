"""What differs under TensorFlow, which traces a function once and then runs the graph."""
