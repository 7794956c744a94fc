"""Access to the caches in which `dde.grad` keeps every Jacobian and Hessian that it has taken.

Those caches are global, so only one thread may use them at a time. They are cleared beforehand, as the user's script
may have left tensors of other graphs in them, and afterwards, as they keep every graph alive.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock

from . import dde
from .types import Tensor

_LOCK = RLock()
_holds_lock = ContextVar("holds_lock", default=False)


def is_exclusive() -> bool:
    """Whether this thread is inside `exclusive`."""
    return _holds_lock.get()


@contextmanager
def exclusive() -> Iterator[None]:
    """A context in which this thread alone uses `dde.grad`. It may be nested, and the outermost clears the caches."""
    with _LOCK:
        if not is_exclusive():
            dde.grad.clear()
        token = _holds_lock.set(True)
        try:
            yield
        finally:
            _holds_lock.reset(token)
            if not is_exclusive():
                dde.grad.clear()


def cached_gradients() -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each column (points,) that `dde.grad` has differentiated, with its gradient (points, inputs)."""
    reverse_mode = dde.gradients.gradients_reverse
    jacobians = list(reverse_mode.jacobian._Jacobians.Js.values())
    # DeepXDE keeps a Hessian as the Jacobian of a gradient.
    for hessian in reverse_mode.hessian._Hessians.Hs.values():
        jacobians.append(hessian.H)
    for jacobian in jacobians:
        for key, gradient in jacobian.J.items():
            # The key i holds the gradient of column i. A key (i, j) holds only one entry of that.
            is_whole_gradient = not isinstance(key, tuple)
            if is_whole_gradient and gradient is not None and len(jacobian.ys.shape) == 2:
                yield jacobian.ys[:, key], gradient
