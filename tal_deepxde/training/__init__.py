"""One pass over one domain: the lifted operator, least squares, the model and the callbacks."""
