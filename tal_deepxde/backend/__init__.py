"""DeepXDE, and the framework that it has selected: TensorFlow or PyTorch. The other one is never imported.

The folders `tensorflow/` and `pytorch/` each define what `interface` lists, in modules of the same names. The modules
beside this one build on those, and are all that the rest of the package calls:

- `ops`, `variables` and `classes` have tensors, variables, and the bases of networks and models.
- `autodiff` calls and differentiates a user's function of tensors.
- `tracing` turns such a function into the expression graph of `formulas`, where it can.
- `pointwise` evaluates and linearises it on a jet, by that graph or else by the framework.
- `gradient` compiles the step of a first-order optimizer.
"""

import os
from importlib import import_module
from typing import Any, Literal, overload

from ..errors import SetupError, require_backend
from .interface import CallsModule, ClassesModule, TensorsModule, TraceModule

# The name is checked before the import too, as DeepXDE fails obscurely if the named backend is not installed.
require_backend(os.environ.get("DDE_BACKEND") or os.environ.get("DDEBACKEND") or "tensorflow")

import deepxde as dde  # noqa: E402

__all__ = ["NAME", "dde", "framework_module", "require_tensorflow", "tf"]

NAME: str = dde.backend.backend_name  # "tensorflow" or "pytorch"
require_backend(NAME)
if NAME == "tensorflow" and os.environ.get("TF_USE_LEGACY_KERAS", "").lower() in ("1", "true"):
    raise ImportError("tal-deepxde needs Keras 3, but TF_USE_LEGACY_KERAS selects Keras 2. Unset that variable.")

# The TensorFlow module, for the few parts that are TensorFlow's alone. Under PyTorch it is None.
tf: Any = dde.backend.tf if NAME == "tensorflow" else None


@overload
def framework_module(module: Literal["tensors"]) -> TensorsModule: ...
@overload
def framework_module(module: Literal["calls"]) -> CallsModule: ...
@overload
def framework_module(module: Literal["classes"]) -> ClassesModule: ...
@overload
def framework_module(module: Literal["trace"]) -> TraceModule: ...
def framework_module(module: str) -> object:
    """Import the module of this name from the folder of the selected framework."""
    return import_module(f"{__name__}.{NAME}.{module}")


def require_tensorflow(feature: str) -> None:
    """Raise a SetupError that names a feature, unless TensorFlow is selected."""
    if NAME != "tensorflow":
        raise SetupError(f"{feature} is TensorFlow's alone, and {NAME!r} is selected. Set DDE_BACKEND=tensorflow.")
