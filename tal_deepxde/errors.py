"""Named failures, and the small checks that raise them."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any

MAX_OUTPUTS, MAX_POINTS = 64, 10**7


class SetupError(ValueError):
    """The problem or a setting cannot be trained on. Raised before training starts."""


class OutputsError(SetupError):
    """Another number of outputs may mend it."""


class StorageError(OSError):
    """A file cannot be read or written as asked."""


class MeshError(RuntimeError):
    """The mesh equation did not converge to an unfolded mesh."""


class TrainingError(RuntimeError):
    """Training failed, and gentler retries failed too. `model` holds the last good state."""

    def __init__(self, message: str, model: Any = None) -> None:
        super().__init__(message)
        self.model = model


class NoEstimate(Exception):
    """The method does not apply. The message ends a sentence that has "not estimated, as"."""


class Unsteady(NoEstimate):
    """It fails at this network's values, and may not at a better one's or over a shorter time."""


class TrustWarning(UserWarning):
    """The returned solution should not be taken at face value."""


def require_backend(name: str) -> None:
    if name not in ("tensorflow", "pytorch"):
        raise ImportError(
            f"tal-deepxde needs DeepXDE's 'tensorflow' or 'pytorch' backend, but {name!r} is selected. "
            "Set the environment variable DDE_BACKEND=tensorflow or DDE_BACKEND=pytorch before Python starts, or "
            "unset it and run `python -m deepxde.backend.set_default_backend tensorflow`."
        )
    if name == "pytorch" and find_spec("torch") is None:
        raise ImportError("The 'pytorch' backend is selected, but not installed. Run `pip install torch`.")


def require_count(name: str, value: Any, least: int = 1, most: int = 10**9) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise SetupError(f"{name} is {value!r}. Give a whole number from {least:,} to {most:,}.")


def require_positive(name: str, value: Any, or_zero: bool = False) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not number or value < 0 or (value == 0 and not or_zero):
        bound = "zero or more" if or_zero else "above zero"
        raise SetupError(f"{name} is {value!r}. Give a finite number, {bound}.")


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if value not in choices:
        close = get_close_matches(str(value), list(choices), n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise SetupError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")
