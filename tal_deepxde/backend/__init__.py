"""DeepXDE and TensorFlow, imported once the backend is known to be the right one."""

import os

from ..errors import require_backend

# Checked before the import too: DeepXDE fails obscurely if the named backend is not installed.
require_backend(os.environ.get("DDE_BACKEND") or os.environ.get("DDEBACKEND") or "tensorflow")

import deepxde as dde  # noqa: E402
import tensorflow as tf  # noqa: E402

require_backend(dde.backend.backend_name)

__all__ = ["dde", "tf"]
