"""DeepXDE and the framework that it has selected. The other one is never imported.

`tensorflow/` and `pytorch/` each define the same few things, in modules of the same names. The modules beside this
one build on those, and are all that the rest of the package calls.
"""

import os
from importlib import import_module
from typing import Any

from ..errors import SetupError, require_backend

# Checked before the import too: DeepXDE fails obscurely if the named backend is not installed.
require_backend(os.environ.get("DDE_BACKEND") or os.environ.get("DDEBACKEND") or "tensorflow")

import deepxde as dde  # noqa: E402

__all__ = ["NAME", "dde", "own", "require_tensorflow", "tf"]

NAME: str = dde.backend.backend_name
require_backend(NAME)
if NAME == "tensorflow" and os.environ.get("TF_USE_LEGACY_KERAS", "").lower() in ("1", "true"):
    raise ImportError("tal-deepxde needs Keras 3, but TF_USE_LEGACY_KERAS selects Keras 2. Unset that variable.")
tf: Any = dde.backend.tf if NAME == "tensorflow" else None  # for the few parts that are TensorFlow's alone


def own(module: str) -> Any:
    """The selected framework's module of that name."""
    return import_module(f"{__name__}.{NAME}.{module}")


def require_tensorflow(feature: str) -> None:
    if NAME != "tensorflow":
        raise SetupError(f"{feature} is TensorFlow's alone, and {NAME!r} is selected. Set DDE_BACKEND=tensorflow.")
