"""DeepXDE's `save` and `restore`, with a label that tells what the weights belong to."""

import json
import warnings
from typing import Any

import numpy as np

from ..errors import StorageError, TrustWarning
from ..files import replacing
from ..nn.slabs import networks_of
from .prediction import Predicting

VERSION = 1  # of the label


def _in_words(spans: list[list[float]]) -> str:
    return ", ".join(f"{start:g} to {end:g}" for start, end in spans)


class Saving(Predicting):
    """Weights alone do not say which window of time, or which stage, they were trained for."""

    def _label(self) -> dict[str, Any]:
        spans = [list(net.domain.span) for net in networks_of(self.net)]
        problem, viscosity = getattr(self.data, "problem", None), getattr(self.data, "viscosity", None)
        unfinished = viscosity is not None and not np.isclose(viscosity.level, viscosity.target, atol=0)
        return {
            "format_version": VERSION,
            "spans": spans,
            "windowed": len(spans) > 1 or (problem is not None and problem.whole.domain != self.net.domain),
            "early_viscosity": viscosity.level if viscosity is not None and unfinished else None,
        }

    def save(self, save_path: Any, protocol: str = "backend", verbose: int = 0) -> str:
        """As `dde.Model.save`, but an interrupted write leaves no broken file."""
        if protocol != "backend":
            return super().save(save_path=save_path, protocol=protocol, verbose=verbose)
        path = f"{save_path}-{self.train_state.iteration}{self.weights_suffix}"
        with replacing(path) as scratch:
            self._write_weights(scratch, json.dumps(self._label()))
        if verbose:
            print(f"Saved the model at step {self.train_state.iteration} to {path}")
        return path

    def restore(self, save_path: Any, device: Any = None, verbose: int = 0) -> None:
        """As `dde.Model.restore`, but weights for other windows of time are refused."""
        if (text := self._read_label(save_path)) is not None:
            self._check_label(save_path, json.loads(text))
        super().restore(save_path=save_path, device=device, verbose=verbose)

    def _check_label(self, path: Any, stored: dict[str, Any]) -> None:
        ours = self._label()
        if stored["format_version"] > VERSION:
            raise StorageError(f"{path} was written by a later release. Upgrade tal-deepxde.")
        if (stored["windowed"] or ours["windowed"]) and stored["spans"] != ours["spans"]:
            raise StorageError(
                f"{path} holds weights for t = {_in_words(stored['spans'])}, but this model's windows of time are "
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
