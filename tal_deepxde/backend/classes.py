"""The bases of our networks and models, and what is done to a framework's optimizer."""

from typing import Any

from . import own

_classes = own("classes")
Layer: Any = _classes.Layer
Network: Any = _classes.Network
ModelBase: Any = _classes.Model
Optimizer: Any = _classes.Optimizer
KerasOptimizer: Any = _classes.KerasOptimizer
restart, slow_down = _classes.restart, _classes.slow_down
