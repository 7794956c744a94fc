"""The error of random features, from a solution with more of them on the same subdomains."""
