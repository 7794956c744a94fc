"""The methods that the suite compares. Each is a function from a `Task` to an `Outcome`."""
