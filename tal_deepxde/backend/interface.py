"""What the folder of each framework has to define: one protocol for each of its modules.

The functions are described in full where the rest of the package gets them, in `ops`, `variables`, `autodiff` and
`classes`. Those that are used only inside `backend` are described here.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..jets import Jet
from .types import ArrayFunction, ArrayOrTensor, DataType, FrameworkOptimizer, Tensor, TensorFunction, Variable


class ArrayLibrary(Protocol):
    """The functions that NumPy and both frameworks have in common, under NumPy's names."""

    def tanh(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def sin(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def cos(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def floor(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def sign(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def sqrt(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def exp(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def zeros_like(self, a: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def maximum(self, a: ArrayOrTensor, least: float, /) -> ArrayOrTensor: ...
    def where(self, mask: ArrayOrTensor, a: ArrayOrTensor, b: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def transpose(self, matrix: ArrayOrTensor, /) -> ArrayOrTensor: ...
    def split(self, a: ArrayOrTensor, equal_parts: int, /) -> Sequence[ArrayOrTensor]: ...


class TensorsModule(Protocol):
    """Tensors and variables. See `ops` and `variables`."""

    library: ArrayLibrary

    def elementary_function(self, operation: str, /) -> TensorFunction:
        """The framework's function for an operation of `elementary.OPERATIONS` that has no operator in Python."""

    def is_tensor(self, value: object, /) -> bool: ...
    def is_constant(self, value: object, /) -> bool: ...
    def dtype_name(self, value: ArrayOrTensor, /) -> str: ...
    def tensor(self, value: ArrayOrTensor, dtype: DataType = None, /) -> Tensor: ...
    def to_numpy(self, value: ArrayOrTensor, /) -> np.ndarray: ...
    def stack(self, parts: Sequence[Tensor], /) -> Tensor: ...
    def unstack(self, stacked: Tensor, /) -> Sequence[Tensor]: ...
    def join(self, parts: list[Tensor], axis: int, /) -> Tensor: ...
    def rows(self, matrix: Tensor, indices: np.ndarray, /) -> Tensor: ...
    def sum_over(self, a: Tensor, axis: int | None, /) -> Tensor: ...
    def transposed_product(self, a: Tensor, b: Tensor, /) -> Tensor: ...
    def softplus(self, a: Tensor, /) -> Tensor: ...
    def positive_part(self, a: Tensor, /) -> Tensor: ...
    def frozen(self, a: Tensor, /) -> Tensor: ...
    def branch(self, condition: Tensor, if_true: Callable[[], Jet], if_false: Callable[[], Jet], /) -> Jet: ...
    def fusion_barrier(self, jet: Jet, /) -> Jet: ...

    def scalar(self, value: float, name: str, trainable: bool, /) -> Variable: ...
    def is_trainable(self, variable: Variable, /) -> bool: ...
    def ready_for_optimizers(self, variables: Iterable[Variable], /) -> None: ...
    def read(self, variable: Variable, /) -> np.ndarray: ...
    def assign(self, variable: Variable, value: np.ndarray, /) -> None: ...
    def reads_an_unknown(self, function: Callable[[], object], /) -> bool: ...


class JetFunction(Protocol):
    """A function of the points, a jet at them and their point data, which returns a list of arrays."""

    def __call__(self, x: np.ndarray, jet: np.ndarray, point_data: np.ndarray, /, *indices: int) -> list[np.ndarray]:
        """The shapes are (points, inputs), (derivatives, outputs, points) and (points, columns)."""


class CallsModule(Protocol):
    """Calling and differentiating users' functions of tensors. See `autodiff`."""

    FAULTS: tuple[type[Exception], ...]  # what a faulty function raises while it is traced

    def tracing(self) -> bool: ...
    def outside_any_trace(self) -> AbstractContextManager[object]: ...
    def call_with_branches(self, function: TensorFunction, /, *arguments: Tensor) -> Tensor: ...
    def on_arrays(self, function: TensorFunction, any_rows: bool, /) -> ArrayFunction: ...

    def on_jets(self, function: TensorFunction, any_size: bool, /) -> JetFunction:
        """A function of tensors as one of arrays. With `any_size`, one trace may serve any number of points."""

    def watched(self, x: Tensor, /) -> Tensor:
        """The same values, as a new tensor by which derivatives can be taken."""

    def gradients(self, y: Tensor, by: Sequence[Tensor], weights: Tensor | None = None, /) -> list[Tensor]:
        """The gradient of Σ weights·y by each of some tensors, which can be differentiated again.

        The weights are one unless they are given. The gradient by a tensor that y does not depend on is zero.
        """

    def pick(self, matrix: Tensor, index: Tensor, /) -> Tensor:
        """One row of a matrix, by an index that was passed to a `JetFunction`."""

    def flattened(self, value: Tensor, /) -> Tensor:
        """The entries of a tensor as a vector."""


class ClassesModule(Protocol):
    """The base classes, and what is done to an optimizer. See `classes`."""

    Layer: Any
    Network: Any
    Model: Any
    Optimizer: Any
    KerasOptimizer: Any

    def restart(self, optimizer: FrameworkOptimizer, /) -> None: ...
    def slow_down(self, optimizer: FrameworkOptimizer, /) -> None: ...


class Trace(Protocol):
    """A record of a function of (x, y, point data), run on a field y that is unknown but can be differentiated."""

    order: int  # of the highest derivative of y that the function takes
    variables: list[Variable]  # those that it reads
    widths: list[int]  # the number of columns of each error that it returns
    holds_tensors: bool  # whether it reads a tensor that was computed before the call

    def formulas(self, rows: int) -> list[np.ndarray]:
        """For each error, an array of its shape that holds a `Formula` for each entry.

        Args:
            rows: The number of rows of errors that the traced points make.

        Raises:
            Untranslatable: If the function does something that formulas cannot express.
        """


class TraceModule(Protocol):
    """Tracing a user's function. See `tracing`."""

    def Trace(self, function: TensorFunction, x: np.ndarray, point_data: np.ndarray, outputs: int, /) -> Trace:
        """Trace the function at these points, on a field with so many outputs."""


if TYPE_CHECKING:
    # These assignments make the type checker hold both frameworks' modules to the protocols.
    from .pytorch import calls as pytorch_calls
    from .pytorch import classes as pytorch_classes
    from .pytorch import tensors as pytorch_tensors
    from .pytorch import trace as pytorch_trace
    from .tensorflow import calls as tensorflow_calls
    from .tensorflow import classes as tensorflow_classes
    from .tensorflow import tensors as tensorflow_tensors
    from .tensorflow import trace as tensorflow_trace

    _calls: list[CallsModule] = [pytorch_calls, tensorflow_calls]
    _classes: list[ClassesModule] = [pytorch_classes, tensorflow_classes]
    _tensors: list[TensorsModule] = [pytorch_tensors, tensorflow_tensors]
    _traces: list[TraceModule] = [pytorch_trace, tensorflow_trace]
