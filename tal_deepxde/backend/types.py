"""Names for the framework's own objects, for use in annotations.

TensorFlow or PyTorch is chosen when the program starts, so a type checker can know nothing of these objects. This is
the border at which `Any` stands. The rest of the package says which kind of object it means.
"""

from typing import Any, TypeAlias

Tensor: TypeAlias = Any  # a tensor of the selected framework
ArrayOrTensor: TypeAlias = Any  # for a formula that serves both. Its result is of the kind that it was given.
Variable: TypeAlias = Any  # a network's weight, or a `dde.Variable`
FrameworkOptimizer: TypeAlias = Any  # one of Keras or of PyTorch
UserFunction: TypeAlias = Any  # `pde`, an operator or a condition's function, which DeepXDE calls in several ways
