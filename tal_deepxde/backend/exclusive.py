"""DeepXDE's caches of derivatives are global, so only one thread may use them. They also keep every graph alive."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock

from . import dde

_LOCK = RLock()
_inside = ContextVar("inside", default=False)


def inside() -> bool:
    return _inside.get()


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
