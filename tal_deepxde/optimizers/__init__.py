"""SOAP and Gauss-Newton."""
