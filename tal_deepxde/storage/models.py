"""Saving a model so that it predicts in a new process, without the script that trained it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..backend import dde
from ..errors import SetupError, StorageError
from ..files import PathLike
from ..mesh.forward_map import Mesh
from ..nn.architecture import Architecture
from ..nn.lifted import LiftedFNN
from ..problem.box import Box
from ..problem.sampling import unit_points
from ..settings import describe
from ..training.prediction import Predicting
from .archives import read_archive, write_archive
from .history import history_of, set_history

FILE, VERSION = "model.npz", 1


class StoredData(dde.data.Data):
    """What a loaded model remembers of its problem. The equation is code, and is not stored."""

    def __init__(self, mesh: Mesh, stages: list[dict[str, Any]], unknowns: list[np.ndarray]) -> None:
        self.mesh, self.stages, self.unknowns = mesh, stages, unknowns

    def train_next_batch(self, batch_size: int | None = None) -> Any:
        raise SetupError("A loaded model has no equation. To train it, use tal.Model(data, model.net).")

    def test(self) -> Any:
        return self.train_next_batch()


class StoredModel(Predicting):
    def __init__(self, data: StoredData, net: LiftedFNN) -> None:
        super().__init__(data, net)
        # What `dde.saveplot` draws. The points that it was trained on are not stored.
        state, x = self.train_state, net.box.from_unit(unit_points(np.random.default_rng(0), 2048, net.box.dim + 1))
        state.X_train = state.X_test = x.astype(net.dtype)
        state.best_y = net.evaluate(x)


def _weights(net: LiftedFNN) -> dict[str, list[Any]]:
    coordinate = [] if net.coordinate is None else [*net.coordinate.parameters, net.coordinate.fitted]
    return {"solution": list(net.ready().parameters), "scales": [net.offset, net.scale], "coordinate": coordinate}


def _transforms(net: LiftedFNN) -> list[str]:
    present = {"feature_transform": net._input_transform, "output_transform": net._output_transform}
    return [name for name, transform in present.items() if transform is not None]


def save(model: Any, folder: PathLike, *, overwrite: bool = False) -> Path:
    """Write a model with a `LiftedFNN` to `folder`/model.npz, and return that path.

    Transforms are code and are not stored: `load` must be given the same ones.
    """
    path, net = Path(folder) / FILE, getattr(model, "net", None)
    if not isinstance(net, LiftedFNN):
        raise SetupError(f"tal.save stores models with a tal.LiftedFNN, not {type(net).__name__}. Use model.save.")
    if path.exists() and not overwrite:
        raise StorageError(f"{path} exists. Pass overwrite=True, or choose another folder.")
    if transforms := _transforms(net):
        arguments = ", ".join(f"{name}=..." for name in transforms)
        warnings.warn(
            f"A transform cannot be stored. Load this model with tal.load(folder, {arguments}).", stacklevel=2
        )
    probes = net.box.from_unit(unit_points(np.random.default_rng(0), 64, net.box.dim + 1))
    stored = isinstance(model.data, StoredData)
    content = {
        "box": describe(net.box),
        "network": {
            "outputs": net.width,
            "positive": sorted(net.positive),
            "periodic": sorted(net.periodic),
            "dtype": net.dtype,
        },
        "architecture": describe(net.architecture),
        "coordinate": net.coordinate and describe(net.coordinate.architecture),
        "weights": {name: [np.asarray(w.numpy()) for w in group] for name, group in _weights(net).items()},
        "transforms": transforms,
        "probes": {"x": probes, "y": net.evaluate(probes)},
        "mesh": getattr(model.data, "mesh", Mesh.uniform(net.box.dim)).nodes,
        "stages": getattr(model.data, "stages", []),
        "unknowns": model.data.unknowns
        if stored
        else [np.asarray(v.numpy()) for v in model.external_trainable_variables],
        "history": history_of(model),
    }
    write_archive(path, "model", VERSION, content)
    return path


def load(
    folder: PathLike,
    *,
    feature_transform: Callable[..., Any] | None = None,
    output_transform: Callable[..., Any] | None = None,
) -> StoredModel:
    """Open what `save` wrote, as a `dde.Model` that predicts. Give it the transforms that it had."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / FILE
    content = read_archive(path, "model", VERSION)
    given = {"feature_transform": feature_transform, "output_transform": output_transform}
    try:
        if content["transforms"] != [name for name, transform in given.items() if transform is not None]:
            wanted = "".join(f", {name}=..." for name in content["transforms"])
            raise StorageError(f"{path} needs exactly the transforms it was trained with: tal.load(folder{wanted}).")
        net = LiftedFNN(
            Box(tuple(content["box"]["lower"]), tuple(content["box"]["upper"])),
            architecture=Architecture(**content["architecture"]),
            coordinate=content["coordinate"] and Architecture(**content["coordinate"]),
            **content["network"],
        )
        if feature_transform is not None:
            net.apply_feature_transform(feature_transform)
        net.apply_output_transform(output_transform)
        for name, group in _weights(net).items():
            for weight, value in zip(group, content["weights"][name], strict=True):
                weight.assign(value)
        model = StoredModel(StoredData(Mesh(content["mesh"]), content["stages"], content["unknowns"]), net)
        set_history(model, content["history"])
        x, y = content["probes"]["x"], content["probes"]["y"]
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged, or does not fit the transforms given ({error!r}).") from error
    # Loose enough for another processor's rounding inside a steep layer.
    if content["transforms"] and np.any(np.abs(net.evaluate(x) - y).mean(axis=0) > 1e-4 * np.abs(y).max(axis=0)):
        raise StorageError(f"With these transforms {path} does not predict what it did. Give the original ones.")
    return model
