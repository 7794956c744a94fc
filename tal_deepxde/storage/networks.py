"""The network of one time slab as a model file stores it, with its domain and its mesh."""

from typing import TypedDict

import numpy as np

from ..backend.types import Variable
from ..backend.variables import assign, read
from ..geometry.boundary import Boundary, Piece
from ..geometry.domain import Domain
from ..mesh.forward_map import Mesh
from ..nn.lifted import LiftedFNN
from ..problem.transforms import Transforms
from .settings_records import Record, architecture_from, architecture_record


class _StoredDomain(TypedDict):
    lower: list[float]
    upper: list[float]
    time: int | None
    parameters: list[int]
    outline: list[np.ndarray]  # the points and the normals of each piece of the boundary. A box has none.


class _StoredOutputs(TypedDict):
    outputs: int
    positive: list[int]
    periodic: list[int]
    dtype: str


class StoredNetwork(TypedDict):
    box: _StoredDomain
    network: _StoredOutputs
    architecture: Record
    coordinate: Record | None
    weights: dict[str, list[np.ndarray]]
    mesh: np.ndarray


def _weights(net: LiftedFNN) -> dict[str, list[Variable]]:
    return {
        "solution": list(net.ready().trained_weights),
        "scales": [net.offset, net.scale],
        "coordinate": net.lifting_weights,
    }


def _stored_domain(domain: Domain) -> _StoredDomain:
    pieces = [] if domain.is_box else domain.boundary.pieces
    return _StoredDomain(
        lower=list(domain.lower),
        upper=list(domain.upper),
        time=domain.time,
        parameters=list(domain.parameters),
        outline=[np.array([piece.points, piece.normals]) for piece in pieces],
    )


def _domain_from(stored: _StoredDomain) -> Domain:
    """The user's geometry is code. Its traced boundary stands in for it."""
    pieces = [Piece(points, normals) for points, normals in stored["outline"]]
    shape = Boundary(pieces) if pieces else None
    return Domain(tuple(stored["lower"]), tuple(stored["upper"]), stored["time"], tuple(stored["parameters"]), shape)


def stored_network(net: LiftedFNN, mesh: Mesh) -> StoredNetwork:
    return StoredNetwork(
        box=_stored_domain(net.domain),
        network=_StoredOutputs(
            outputs=net.output_count, positive=sorted(net.positive), periodic=sorted(net.periodic), dtype=net.dtype
        ),
        architecture=architecture_record(net.architecture),
        coordinate=None if net.coordinate is None else architecture_record(net.coordinate.architecture),
        weights={name: [read(weight) for weight in group] for name, group in _weights(net).items()},
        mesh=mesh.nodes,
    )


def network_from(stored: StoredNetwork, transforms: Transforms) -> LiftedFNN:
    net = LiftedFNN(
        _domain_from(stored["box"]),
        stored["network"]["outputs"],
        positive=stored["network"]["positive"],
        periodic=stored["network"]["periodic"],
        dtype=stored["network"]["dtype"],
        architecture=architecture_from(stored["architecture"]),
        coordinate=None if stored["coordinate"] is None else architecture_from(stored["coordinate"]),
    )
    transforms.apply_to(net)
    for name, group in _weights(net).items():
        for weight, value in zip(group, stored["weights"][name], strict=True):
            assign(weight, value)
    return net
