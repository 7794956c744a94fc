"""Why an error was not estimated."""


class NoEstimate(Exception):
    """The method does not apply. The message ends a sentence that has "not estimated, as"."""


class Unsteady(NoEstimate):
    """It fails at this network's values, and may not at a better one's or over a shorter time."""
