"""The exceptions and warnings of this package, and the checks of single arguments that raise them."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from importlib.util import find_spec
from numbers import Integral, Real
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from deepxde import Model

MAX_OUTPUTS = 64  # the most outputs of a network, and the most columns of errors of one equation or condition
MAX_POINTS = 10**7  # the most points that a setting or a condition may ask for


class SetupError(ValueError):
    """The problem or a setting cannot be trained on.

    It is raised before training starts. Its message gives the cause, and then the remedy.

    Example:
        >>> try:
        ...     tal.Viscosity(-1.0)
        ... except tal.SetupError as error:
        ...     print(error)
        The viscosity is -1.0. Give a finite number, above zero.
    """


class OutputsError(SetupError):
    """A user's function does not fit the number of outputs that was tried, so another number may mend it."""


class StorageError(OSError):
    """A file cannot be read or written as asked.

    It may be missing, damaged, of a newer format or in the way of a new one. The message names the file.

    Example:
        >>> try:
        ...     tal.load("nowhere")
        ... except tal.StorageError as error:
        ...     print(error)
        There is no model at nowhere...model.npz. Check the path.
    """


class MeshError(RuntimeError):
    """The mesh equation did not converge to an unfolded mesh."""


class TrainingError(RuntimeError):
    """A stage of training failed, and so did the gentler retries of it.

    Args:
        message: The cause, and then the remedy.
        model: The model in its last good state. It is kept as the attribute `model`.

    Example:
        >>> try:
        ...     raise tal.TrainingError("Stage 2 failed 3 times.", model)  # as `tal.solve` may
        ... except tal.TrainingError as error:
        ...     last_good = error.model
        >>> last_good.predict(np.array([[0.5, 0.25]])).shape
        (1, 1)
    """

    def __init__(self, message: str, model: "Model | None" = None) -> None:
        super().__init__(message)
        self.model: Model = model


class NoEstimate(Exception):
    """The method of estimating the error does not apply.

    The message completes a sentence that has "not estimated, as".
    """


class IllPosed(NoEstimate):
    """The problem has many solutions, so there is none against which to measure an error."""


class UnstableLinearization(NoEstimate):
    """The error estimate fails at this network's values. It may not at a better one's, or over a shorter time."""


class IllPosedNearby(UnstableLinearization, IllPosed):
    """A nonlinear problem has many solutions near this network. It may have only one near a better network."""


class TrustWarning(UserWarning):
    """The solution that is returned should not be taken at face value. The message says why.

    Example:
        A script that must not go on with such a solution can turn the warning into an exception.

        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", tal.TrustWarning)
        ...     warnings.warn("The error is above the tolerance.", tal.TrustWarning)  # as `tal.solve` may
        Traceback (most recent call last):
        tal_deepxde.errors.TrustWarning: The error is above the tolerance.
    """


def require_backend(name: str) -> None:
    """Raise an ImportError unless this package can run on the DeepXDE backend of this name."""
    if name not in ("tensorflow", "pytorch"):
        raise ImportError(
            f"tal-deepxde needs DeepXDE's 'tensorflow' or 'pytorch' backend, but {name!r} is selected. "
            "Set the environment variable DDE_BACKEND=tensorflow or DDE_BACKEND=pytorch before Python starts, or "
            "unset it and run `python -m deepxde.backend.set_default_backend tensorflow`."
        )
    if name == "pytorch" and find_spec("torch") is None:
        raise ImportError("The 'pytorch' backend is selected, but not installed. Run `pip install torch`.")


def require_count(name: str, value: object, least: int = 1, most: int = 10**9) -> None:
    """Raise a SetupError unless the argument called `name` is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise SetupError(f"{name} is {value!r}. Give a whole number from {least:,} to {most:,}.")


def require_positive(name: str, value: object, or_zero: bool = False) -> None:
    """Raise a SetupError unless the argument called `name` is a finite number above zero. `or_zero` admits zero too."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        too_small = value < 0 if or_zero else value <= 0
        if not too_small:
            return
    bound = "zero or more" if or_zero else "above zero"
    raise SetupError(f"{name} is {value!r}. Give a finite number, {bound}.")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise a SetupError, which suggests the closest spelling, unless `value` is one of the `choices`."""
    if value in choices:
        return
    closest = get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {closest[0]!r}?" if closest else ""
    raise SetupError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")
