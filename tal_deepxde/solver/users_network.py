"""One of DeepXDE's networks that is given to `solve`. It is not trained, and afterwards it gives the solution."""

from contextlib import suppress

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..backend.types import Tensor, UserFunction
from ..errors import SetupError
from ..nn.slabs import OurNetwork
from ..problem.transforms import SolutionTransform, Transforms

_TRIAL_POINTS = 4


def width_of(net: dde.nn.NN, data: dde.data.PDE) -> int:
    """The number of the network's outputs."""
    if not isinstance(net, dde.nn.NN):
        raise SetupError(f"net is a {type(net).__name__}. Give one from dde.nn or a tal.LiftedFNN, or leave it out.")
    x = data.train_x[:_TRIAL_POINTS]
    try:
        return int(on_arrays(net)(x).shape[1])
    except CALLING_FAULTS as error:
        raise SetupError(
            f"net, a {type(net).__name__}, fails on points with {x.shape[1]} columns. Give the network that this "
            "problem would be trained with."
        ) from error


def check_output_transform(transform: UserFunction, data: dde.data.PDE, width: int) -> None:
    """Refuse a transform that changes the number of columns. Our network's last layer has one for each output."""

    def on_smooth_values(x: Tensor) -> Tensor:
        return transform(x, ops.join([x[:, :1] ** 3] * width, 1))

    columns = None
    with suppress(*CALLING_FAULTS):
        columns = on_arrays(on_smooth_values)(data.train_x[:_TRIAL_POINTS]).shape[1]
    if columns != width:
        raise SetupError(
            f"net's output transform makes its {width} outputs from another number of values. Move that part into "
            "pde and the conditions, so that the transform keeps the number of columns."
        )


def require_output_transforms(net: dde.nn.NN, data: dde.data.PDE, width: int) -> None:
    """Refuse a network of the user's own class that ignores `apply_output_transform`."""
    users_transform = net._output_transform
    called = False

    def noting_the_call(x: Tensor, y: Tensor) -> Tensor:
        nonlocal called
        called = True
        return y if users_transform is None else users_transform(x, y)

    net.apply_output_transform(noting_the_call)
    try:
        width_of(net, data)
    finally:
        net.apply_output_transform(users_transform)
    if not called:
        raise SetupError(
            f"net, a {type(net).__name__}, does not call its output transform, so it cannot be made to give the "
            f"solution. Give outputs={width} in its place, and use the net of the model that solve returns."
        )


def hand_over(solution: OurNetwork, net: dde.nn.NN) -> None:
    """Make the user's network give the solution, through DeepXDE's own output transform."""

    def in_its_float_type(x: Tensor) -> Tensor:
        return solution(ops.tensor(x, solution.dtype))

    net.apply_output_transform(SolutionTransform(in_its_float_type, Transforms.of(net).output))
