"""Saving a model so that it predicts in a new process, without the script that trained it."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TypedDict, cast

import numpy as np

from ..analysis.diagnostics import TOLERANCE
from ..backend import dde
from ..backend.types import UserFunction
from ..backend.variables import read
from ..errors import SetupError, StorageError
from ..files import PathLike
from ..inverse.covariance import STORED_FIELDS, Covariance
from ..inverse.uncertainty import uncertainty
from ..mesh.forward_map import Mesh
from ..nn.lifted import LiftedFNN
from ..nn.slabs import MultiSlabFNN, OurNetwork, by_slab, networks_of
from ..problem.transforms import Transforms, users_output_transform
from ..problem.viscosity import Viscosity, supplied
from ..training.stages import StageRecord
from ..training.verdict import Diagnosed
from .archives import read_archive, write_archive
from .history import StoredHistory, history_of, set_history
from .migrations import migrated_model
from .networks import StoredNetwork, network_from, stored_network
from .settings_records import Record
from .verdicts import diagnosis_from, diagnosis_record, unchecked

FILE = "model.npz"
VERSION = 4
_CHECK_POINTS = 64  # at which predictions are stored, to check the transforms that `load` is given
_PLOT_POINTS = 2048  # for `dde.saveplot`
_RAW_ROUNDING = 2e-5  # of the last layer's values, which are of size one


class _StoredViscosity(TypedDict):
    target: float
    origin: str


class _Content(TypedDict):
    """The keys of a model file, after any migration. docs/formats.md describes them."""

    windows: list[StoredNetwork]
    windowed: bool
    transforms: list[str]
    probes: dict[str, np.ndarray]
    stages: list[StageRecord]
    unknowns: list[np.ndarray]
    viscosity: _StoredViscosity | None
    history: StoredHistory
    spread: Record | None
    diagnosis: Record | None


class StoredData(dde.data.Data):
    """What a loaded model remembers of its problem. The equation is code, and is not stored."""

    def __init__(self, meshes: list[Mesh], stages: list[StageRecord], unknowns: list[np.ndarray]) -> None:
        self.meshes = meshes
        self.mesh = meshes[-1]
        self.stages = stages
        self.unknowns = unknowns
        self.covariance: Covariance | None = None
        self.viscosity: Viscosity | None = None

    def train_next_batch(self, batch_size: int | None = None) -> NoReturn:
        raise SetupError("A loaded model has no equation. To train it, use tal.Model(data, model.net).")

    def test(self) -> NoReturn:
        self.train_next_batch()


class StoredModel(Diagnosed):
    """A model from `load`. It predicts, and has the diagnosis that was saved."""

    def __init__(self, data: StoredData, net: OurNetwork) -> None:
        super().__init__(data=data, net=net)
        self.examiner = unchecked
        self.tolerance = TOLERANCE
        # `dde.saveplot` draws these. The points that it was trained on are not stored.
        x = net.domain.from_unit(net.domain.even_points(_PLOT_POINTS))
        self.train_state.X_train = x.astype(net.dtype)
        self.train_state.X_test = self.train_state.X_train
        self.train_state.best_y = net.evaluate(x)

    def _prepare(self, lr: float | None, loss_fn: UserFunction, decay: tuple[object, ...] | None) -> None:
        self._compile_as_deepxde(self.opt_name, lr, loss_fn, decay)


def _names_of(transforms: Transforms) -> list[str]:
    """The arguments of `load` that these stand for."""
    by_name = {"feature_transform": transforms.feature, "output_transform": transforms.output}
    return [name for name, transform in by_name.items() if transform is not None]


def _covariance_record(model: dde.Model) -> Record | None:
    with suppress(SetupError, ValueError):  # It has no observations, or its training failed.
        covariance = uncertainty(model)
        return {name: getattr(covariance, name) for name in STORED_FIELDS}
    return None


def save(model: dde.Model, folder: PathLike, *, overwrite: bool = False) -> Path:
    """Write a model to `folder`/model.npz, with its diagnosis and any error bars.

    Transforms are code and are not stored, so `load` must be given the same ones.

    Args:
        model: One whose network is ours, as from `solve`.
        folder: It is made if need be.
        overwrite: Replace a model that is there.

    Returns:
        The file's path.

    Example:
        >>> tal.save(model, "burgers").as_posix()
        'burgers/model.npz'
    """
    path = Path(folder) / FILE
    net = getattr(model, "net", None)
    if not isinstance(net, OurNetwork):
        raise SetupError(f"tal.save stores models with a tal.LiftedFNN, not {type(net).__name__}. Use model.save.")
    if path.exists() and not overwrite:
        raise StorageError(f"{path} exists. Pass overwrite=True, or choose another folder.")
    transforms = _names_of(Transforms(net._input_transform, net._output_transform))
    if transforms:
        arguments = ", ".join(f"{name}=..." for name in transforms)
        message = f"A transform cannot be stored. Load this model with tal.load(folder, {arguments})."
        warnings.warn(message, stacklevel=2)

    # A plain dde.Model on the user's own data has no meshes, stages or viscosity.
    data = model.data
    meshes = getattr(data, "meshes", [Mesh.uniform(net.domain.dim)])
    viscosity = getattr(data, "viscosity", None)
    if isinstance(data, StoredData):
        unknowns = data.unknowns
    else:
        unknowns = [read(unknown) for unknown in model.external_trainable_variables]
    x = net.domain.from_unit(net.domain.even_points(_CHECK_POINTS))
    content = _Content(
        windows=[stored_network(slab, mesh) for slab, mesh in zip(networks_of(net), meshes, strict=True)],
        windowed=isinstance(net, MultiSlabFNN),
        transforms=transforms,
        probes={"x": x, "y": net.evaluate(x)},
        stages=getattr(data, "stages", []),
        unknowns=unknowns,
        viscosity=None if viscosity is None else _StoredViscosity(target=float(viscosity), origin=viscosity.origin),
        history=history_of(model),
        spread=_covariance_record(model),
        diagnosis=diagnosis_record(model),
    )
    write_archive(path, "model", VERSION, content)
    return path


def _predicts(net: OurNetwork, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether the network gives the values y at the points x, up to another processor's rounding.

    That is measured by what varies, so that a large offset cannot hide a difference.
    """

    def effect_of_rounding(slab: LiftedFNN, points: np.ndarray) -> np.ndarray:
        raw = slab.raw(points)[0].T
        effect: np.ndarray = np.abs(slab.from_raw(points, raw + _RAW_ROUNDING) - slab.from_raw(points, raw)).T
        return effect

    allowed = 1e-4 * np.ptp(y, axis=0)  # inside a steep layer
    allowed += np.spacing(np.abs(y).max(axis=0))
    allowed += by_slab(networks_of(net), x, effect_of_rounding).mean(axis=1)
    differences = np.abs(net.evaluate(x) - y)
    differences[np.isnan(differences) & np.isfinite(y)] = np.inf
    return not np.any(differences.mean(axis=0) > allowed)


def _model_from(content: _Content, transforms: Transforms) -> StoredModel:
    nets = [network_from(slab, transforms) for slab in content["windows"]]
    net = MultiSlabFNN(nets) if content["windowed"] else nets[0]
    data = StoredData([Mesh(slab["mesh"]) for slab in content["windows"]], content["stages"], content["unknowns"])
    if content["spread"] is not None:
        data.covariance = Covariance(**content["spread"], net=net)  # type: ignore[arg-type]  # `STORED_FIELDS` lists the keys.
    if content["viscosity"] is not None:
        data.viscosity = supplied(content["viscosity"]["target"], content["viscosity"]["origin"])
    model = StoredModel(data, net)
    set_history(model, content["history"])
    if content["diagnosis"] is not None:
        model.diagnosis = diagnosis_from(content["diagnosis"])
        model.tolerance = model.diagnosis.tolerance
    return model


def load(
    folder: PathLike, *, feature_transform: UserFunction | None = None, output_transform: UserFunction | None = None
) -> StoredModel:
    """Open what `save` wrote, in this release or an earlier one.

    Args:
        folder: That which was given to `save`, or the file itself.
        feature_transform: The one that the network had, if any.
        output_transform: Likewise.

    Returns:
        A `dde.Model` that predicts, and has the `diagnosis` that was saved. It has no equation.

    Raises:
        StorageError: If the file is damaged, or the transforms are not the original ones.

    Example:
        >>> loaded = tal.load(tal.save(model, "burgers"))
        >>> bool(loaded.predict([[0.5, 0.5]]) == model.predict([[0.5, 0.5]]))
        True
    """
    path = Path(folder) if Path(folder).is_file() else Path(folder) / FILE
    transforms = Transforms(feature_transform, users_output_transform(output_transform))
    try:
        content = cast(_Content, migrated_model(read_archive(path, "model", VERSION)))
        if content["transforms"] != _names_of(transforms):
            wanted = "".join(f", {name}=..." for name in content["transforms"])
            raise StorageError(f"{path} needs exactly the transforms it was trained with: tal.load(folder{wanted}).")
        model = _model_from(content, transforms)
        x = content["probes"]["x"]
        y = content["probes"]["y"]
    except (LookupError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged, or does not fit the transforms given ({error!r}).") from error
    if content["transforms"] and not _predicts(model.net, x, y):
        raise StorageError(f"With these transforms {path} does not predict what it did. Give the original ones.")
    return model
