"""Names for the framework's own objects, for use in annotations.

TensorFlow or PyTorch is chosen when the program starts, so a type checker can know nothing of these objects. This is
the border at which `Any` stands. The rest of the package says which kind of object it means.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

Tensor: TypeAlias = Any  # a tensor of the selected framework
ArrayOrTensor: TypeAlias = Any  # for a formula that serves both. Its result is of the kind that it was given.
Variable: TypeAlias = Any  # a network's weight, or a `dde.Variable`
FrameworkOptimizer: TypeAlias = Any  # one of Keras or of PyTorch
UserFunction: TypeAlias = Any  # `pde`, an operator or a condition's function, which DeepXDE calls in several ways
DataType: TypeAlias = Any  # a name such as "float32", or the framework's object for one, such as `tensor.dtype`
TensorFunction: TypeAlias = Callable[..., Any]  # It takes tensors, and returns a tensor or a list or tuple of them.
ArrayFunction: TypeAlias = Callable[..., Any]  # It takes arrays, and returns an array or a list or tuple of them.
