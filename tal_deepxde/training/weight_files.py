"""DeepXDE's `save` and `restore`, with a label in the file that tells what the weights belong to."""

import json
import warnings
from typing import TypedDict

import numpy as np

from ..errors import StorageError, TrustWarning
from ..files import PathLike, replacing
from ..nn.slabs import networks_of
from .prediction import Predicting

VERSION = 1  # of the label


class _Label(TypedDict):
    """The label as it is stored."""

    format_version: int
    spans: list[list[float]]  # the start and the end of each time slab
    windowed: bool  # whether the time span was cut into slabs
    early_viscosity: float | None  # that of the stage under way, if it is not yet the target


def _in_words(spans: list[list[float]]) -> str:
    return ", ".join(f"{start:g} to {end:g}" for start, end in spans)


class Saving(Predicting):
    """A model whose weight files say which time slabs, and which stage, the weights were trained for."""

    def _label(self) -> _Label:
        spans = [list(net.domain.span) for net in networks_of(self.net)]
        problem = getattr(self.data, "problem", None)  # A loaded model has none.
        is_one_of_several = problem is not None and problem.whole.domain != self.net.domain
        viscosity = self.data.viscosity
        early_viscosity = None
        if viscosity is not None and not np.isclose(viscosity.level, viscosity.target, atol=0):
            early_viscosity = viscosity.level
        return _Label(
            format_version=VERSION,
            spans=spans,
            windowed=len(spans) > 1 or is_one_of_several,
            early_viscosity=early_viscosity,
        )

    def save(self, save_path: PathLike, protocol: str = "backend", verbose: int = 0) -> str:
        """As `dde.Model.save`, but an interrupted write leaves no broken file. Returns the file's path."""
        if protocol != "backend":
            path: str = super().save(save_path=save_path, protocol=protocol, verbose=verbose)
            return path
        path = f"{save_path}-{self.train_state.iteration}{self.weights_suffix}"
        with replacing(path) as scratch:
            self._write_weights(scratch, json.dumps(self._label()))
        if verbose:
            print(f"Saved the model at step {self.train_state.iteration} to {path}")
        return path

    def restore(self, save_path: PathLike, device: object = None, verbose: int = 0) -> None:
        """As `dde.Model.restore`, but weights for other time slabs are refused."""
        text = self._read_label(save_path)
        if text is not None:
            self._check_label(save_path, json.loads(text))
        super().restore(save_path=save_path, device=device, verbose=verbose)

    def _check_label(self, path: PathLike, stored: _Label) -> None:
        ours = self._label()
        if stored["format_version"] > VERSION:
            raise StorageError(f"{path} was written by a later release. Upgrade tal-deepxde.")
        if (stored["windowed"] or ours["windowed"]) and stored["spans"] != ours["spans"]:
            raise StorageError(
                f"{path} holds weights for t = {_in_words(stored['spans'])}, but this model's time slabs are "
                f"{_in_words(ours['spans'])}. Keep a whole model with tal.save and tal.load, and a run under way "
                "with solve(checkpoint=...)."
            )
        if stored["early_viscosity"] is not None:
            warnings.warn(
                f"{path} is from an early stage, at viscosity {stored['early_viscosity']:g}, and solves another "
                "equation than yours. Restore a later file.",
                TrustWarning,
                stacklevel=3,
            )
