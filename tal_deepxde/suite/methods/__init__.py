"""The methods that the suite compares."""
