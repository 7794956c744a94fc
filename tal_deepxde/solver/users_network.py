"""One of DeepXDE's networks that is given to `solve`. It is not trained, and afterwards it gives the solution."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..errors import SetupError
from ..nn.slabs import OurNetwork
from ..problem.transforms import SolutionTransform, Transforms


def width_of(net: Any, data: Any) -> int:
    """The number of outputs of one of DeepXDE's networks."""
    if not isinstance(net, dde.nn.NN):
        raise SetupError(f"net is a {type(net).__name__}. Give one from dde.nn or a tal.LiftedFNN, or leave it out.")
    x = data.train_x[:4]
    try:
        return int(on_arrays(net)(x).shape[1])
    except CALLING_FAULTS as error:
        raise SetupError(
            f"net, a {type(net).__name__}, fails on points with {x.shape[1]} columns. Give the network that this "
            "problem would be trained with."
        ) from error


def check_output_transform(transform: Callable[..., Any], data: Any, width: int) -> None:
    """Our network's last layer has one value for each output."""
    x, found = data.train_x[:4], None
    with suppress(*CALLING_FAULTS):
        found = on_arrays(lambda x: transform(x, ops.join([x[:, :1] ** 3] * width, 1)))(x).shape[1]
    if found != width:
        raise SetupError(
            f"net's output transform makes its {width} outputs from another number of values. Move that part into "
            "pde and the conditions, so that the transform keeps the number of columns."
        )


def require_output_transforms(net: Any, data: Any, width: int) -> None:
    """Refuse a network of the user's own class that ignores `apply_output_transform`."""
    calls = []

    def noting(x: Any, y: Any) -> Any:
        calls.append(True)
        return y if own is None else own(x, y)

    own = net._output_transform
    net.apply_output_transform(noting)
    try:
        width_of(net, data)
    finally:
        net.apply_output_transform(own)
    if not calls:
        raise SetupError(
            f"net, a {type(net).__name__}, does not call its output transform, so it cannot be made to give the "
            f"solution. Give outputs={width} in its place, and use the net of the model that solve returns."
        )


def hand_over(solution: OurNetwork, net: Any) -> None:
    """Make the user's network give the solution, through DeepXDE's own output transform."""

    def in_its_float_type(x: Any) -> Any:
        return solution(ops.tensor(x, solution.dtype))

    net.apply_output_transform(SolutionTransform(in_its_float_type, Transforms.of(net).output))
