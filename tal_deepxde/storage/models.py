"""Saving a model so that it predicts in a new process, without the script that trained it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.diagnostics import TOLERANCE
from ..backend import dde
from ..backend.variables import assign, read
from ..errors import SetupError, StorageError
from ..files import PathLike
from ..geometry.boundary import Boundary, Piece
from ..geometry.domain import Domain
from ..inverse.covariance import STORED, Covariance
from ..inverse.uncertainty import uncertainty
from ..mesh.forward_map import Mesh
from ..nn.architecture import Architecture
from ..nn.lifted import LiftedFNN
from ..nn.slabs import MultiSlabFNN, OurNetwork, by_slab, networks_of
from ..problem.transforms import Transforms, users_own
from ..problem.viscosity import Viscosity, supplied
from ..settings import describe
from ..training.verdict import Diagnosed
from .archives import read_archive, write_archive
from .history import history_of, set_history
from .migrations import migrated_model
from .verdicts import described_diagnosis, stored_diagnosis, unchecked

FILE, VERSION = "model.npz", 4
_RAW_ROUNDING = 2e-5  # of the last layer's values, which are of size one


class StoredData(dde.data.Data):
    """What a loaded model remembers of its problem. The equation is code, and is not stored."""

    def __init__(self, meshes: list[Mesh], stages: list[dict[str, Any]], unknowns: list[np.ndarray]) -> None:
        self.meshes, self.mesh = meshes, meshes[-1]
        self.stages, self.unknowns = stages, unknowns
        self.spread: Covariance | None = None
        self.viscosity: Viscosity | None = None

    def train_next_batch(self, batch_size: int | None = None) -> Any:
        raise SetupError("A loaded model has no equation. To train it, use tal.Model(data, model.net).")

    def test(self) -> Any:
        return self.train_next_batch()


class StoredModel(Diagnosed):
    def __init__(self, data: StoredData, net: OurNetwork) -> None:
        super().__init__(data=data, net=net)
        self.examiner = unchecked
        self.tolerance = TOLERANCE
        # What `dde.saveplot` draws. The points that it was trained on are not stored.
        state, x = self.train_state, net.domain.from_unit(net.domain.even_points(2048))
        state.X_train = state.X_test = x.astype(net.dtype)
        state.best_y = net.evaluate(x)

    def _prepare(self, lr: Any, loss_fn: Any, decay: Any) -> None:
        self._compile_as_deepxde(self.opt_name, lr, loss_fn, decay)


def _weights(net: LiftedFNN) -> dict[str, list[Any]]:
    solution = list(net.ready().trained_weights)
    return {"solution": solution, "scales": [net.offset, net.scale], "coordinate": net.lifting_weights}


def _described_domain(domain: Domain) -> dict[str, Any]:
    pieces = [] if domain.is_box else domain.boundary.pieces
    outline = [np.array([piece.points, piece.normals]) for piece in pieces]
    roles = {"time": domain.time, "parameters": list(domain.parameters)}
    return {"lower": list(domain.lower), "upper": list(domain.upper), **roles, "outline": outline}


def _domain(
    lower: list[float], upper: list[float], time: int | None, parameters: list[int], outline: list[np.ndarray]
) -> Domain:
    shape = Boundary([Piece(*piece) for piece in outline]) if outline else None
    return Domain(tuple(lower), tuple(upper), time, tuple(parameters), shape)


def _transforms(net: OurNetwork) -> list[str]:
    present = {"feature_transform": net._input_transform, "output_transform": net._output_transform}
    return [name for name, transform in present.items() if transform is not None]


def _described(net: LiftedFNN, mesh: Mesh | None) -> dict[str, Any]:
    return {
        "box": _described_domain(net.domain),
        "network": {
            "outputs": net.width,
            "positive": sorted(net.positive),
            "periodic": sorted(net.periodic),
            "dtype": net.dtype,
        },
        "architecture": describe(net.architecture),
        "coordinate": net.coordinate and describe(net.coordinate.architecture),
        "weights": {name: [read(w) for w in group] for name, group in _weights(net).items()},
        "mesh": (mesh or Mesh.uniform(net.domain.dim)).nodes,
    }


def _network(window: dict[str, Any], feature_transform: Any, output_transform: Any) -> LiftedFNN:
    net = LiftedFNN(
        _domain(**window["box"]),
        architecture=Architecture(**window["architecture"]),
        coordinate=window["coordinate"] and Architecture(**window["coordinate"]),
        **window["network"],
    )
    Transforms(feature_transform, output_transform).apply_to(net)
    for name, group in _weights(net).items():
        for weight, value in zip(group, window["weights"][name], strict=True):
            assign(weight, value)
    return net


def _stored_spread(model: Any) -> dict[str, Any] | None:
    with suppress(SetupError, ValueError):  # It has no readings, or its training failed.
        spread = uncertainty(model)
        return {name: getattr(spread, name) for name in STORED}
    return None


def save(model: Any, folder: PathLike, *, overwrite: bool = False) -> Path:
    """Write a model with a `LiftedFNN` to `folder`/model.npz, and return that path.

    Transforms are code and are not stored: `load` must be given the same ones.
    """
    path, net = Path(folder) / FILE, getattr(model, "net", None)
    if not isinstance(net, OurNetwork):
        raise SetupError(f"tal.save stores models with a tal.LiftedFNN, not {type(net).__name__}. Use model.save.")
    if path.exists() and not overwrite:
        raise StorageError(f"{path} exists. Pass overwrite=True, or choose another folder.")
    if transforms := _transforms(net):
        arguments = ", ".join(f"{name}=..." for name in transforms)
        warnings.warn(
            f"A transform cannot be stored. Load this model with tal.load(folder, {arguments}).", stacklevel=2
        )
    probes = net.domain.from_unit(net.domain.even_points(64))
    stored, viscosity = isinstance(model.data, StoredData), getattr(model.data, "viscosity", None)
    content = {
        "windows": [
            _described(*pair) for pair in zip(networks_of(net), getattr(model.data, "meshes", [None]), strict=True)
        ],
        "windowed": isinstance(net, MultiSlabFNN),
        "transforms": transforms,
        "probes": {"x": probes, "y": net.evaluate(probes)},
        "stages": getattr(model.data, "stages", []),
        "unknowns": model.data.unknowns if stored else [read(v) for v in model.external_trainable_variables],
        "viscosity": None if viscosity is None else {"target": float(viscosity), "origin": viscosity.origin},
        "history": history_of(model),
        "spread": _stored_spread(model),
        "diagnosis": described_diagnosis(model),
    }
    write_archive(path, "model", VERSION, content)
    return path


def _predicts(net: OurNetwork, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether the network gives the values y at the points x, up to another processor's rounding.

    That is measured by what varies, so that a large offset cannot hide a difference.
    """

    def sensitivity(window: LiftedFNN, points: np.ndarray) -> np.ndarray:
        raw = window.raw(points)[0].T
        return np.abs(window.from_raw(points, raw + _RAW_ROUNDING) - window.from_raw(points, raw)).T

    allowed = 1e-4 * np.ptp(y, axis=0)  # inside a steep layer
    allowed += np.spacing(np.abs(y).max(axis=0))
    allowed += by_slab(networks_of(net), x, sensitivity).mean(axis=1)
    differences = np.abs(net.evaluate(x) - y)
    differences[np.isnan(differences) & np.isfinite(y)] = np.inf
    return not np.any(differences.mean(axis=0) > allowed)


def load(
    folder: PathLike,
    *,
    feature_transform: Callable[..., Any] | None = None,
    output_transform: Callable[..., Any] | None = None,
) -> StoredModel:
    """Open what `save` wrote, as a `dde.Model` that predicts. Give it the transforms that it had."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / FILE
    content = read_archive(path, "model", VERSION)
    output_transform = users_own(output_transform)
    given = {"feature_transform": feature_transform, "output_transform": output_transform}
    try:
        content = migrated_model(content)
        if content["transforms"] != [name for name, transform in given.items() if transform is not None]:
            wanted = "".join(f", {name}=..." for name in content["transforms"])
            raise StorageError(f"{path} needs exactly the transforms it was trained with: tal.load(folder{wanted}).")
        nets = [_network(window, feature_transform, output_transform) for window in content["windows"]]
        net = MultiSlabFNN(nets) if content["windowed"] else nets[0]
        meshes = [Mesh(window["mesh"]) for window in content["windows"]]
        model = StoredModel(StoredData(meshes, content["stages"], content["unknowns"]), net)
        set_history(model, content["history"])
        model.data.spread = content["spread"] and Covariance(**content["spread"], net=net)
        model.data.viscosity = content["viscosity"] and supplied(**content["viscosity"])
        if content["diagnosis"] is not None:
            model.diagnosis = stored_diagnosis(content["diagnosis"])
            model.tolerance = model.diagnosis.tolerance
        x, y = content["probes"]["x"], content["probes"]["y"]
    except (LookupError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged, or does not fit the transforms given ({error!r}).") from error
    if content["transforms"] and not _predicts(net, x, y):
        raise StorageError(f"With these transforms {path} does not predict what it did. Give the original ones.")
    return model
