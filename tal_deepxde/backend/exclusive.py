"""DeepXDE's caches of derivatives are global, so only one thread may use them. They also keep every graph alive."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock
from typing import Any

from . import dde

_LOCK = RLock()
_inside = ContextVar("inside", default=False)
inside = _inside.get


def cached_gradients() -> Iterator[tuple[Any, Any]]:
    """Each column that `dde.grad` has differentiated, with its gradient."""
    module = dde.gradients.gradients_reverse
    hessians = [hessian.H for hessian in module.hessian._Hessians.Hs.values()]
    for jacobian in [*module.jacobian._Jacobians.Js.values(), *hessians]:
        for column, gradient in jacobian.J.items():
            if not isinstance(column, tuple) and gradient is not None and len(jacobian.ys.shape) == 2:
                yield jacobian.ys[:, column], gradient


@contextmanager
def exclusive() -> Iterator[None]:
    with _LOCK:
        token = _inside.set(True)
        try:
            yield
        finally:
            _inside.reset(token)
            if not inside():
                dde.grad.clear()
