"""Seeding, so that the run of any method can be repeated, even with a stock DeepXDE network."""

import os
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from ..backend import dde

Net = TypeVar("Net")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed Python, NumPy and the framework for one run.

    `dde.config.set_random_seed` also changes two settings of the process, which are put back. One of them is the
    default seed of `tal.solve`.
    """
    earlier_seed = dde.config.random_seed
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002 - DeepXDE draws its points from it.
    was_deterministic = "TF_DETERMINISTIC_OPS" in os.environ
    dde.config.set_random_seed(seed)
    if not was_deterministic:  # It would refuse a method's operations that have no deterministic form.
        os.environ.pop("TF_DETERMINISTIC_OPS", None)
    try:
        yield
    finally:
        dde.config.random_seed = earlier_seed
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def _layers(layer: object) -> Iterator["dde.backend.tf.keras.layers.Layer"]:
    """A Keras layer, and then all the layers inside it, depth first. Of any other network, only itself."""
    yield layer
    for inner in getattr(layer, "layers", ()):
        yield from _layers(inner)


def seed_weights(net: Net, seed: int) -> Net:
    """Make a network's first weights depend on `seed` alone, and return the network.

    Under TensorFlow, DeepXDE makes its initializers on import, each with a random seed that it then keeps. So
    `dde.config.set_random_seed` does not reach them, and layers of one shape even start alike. Here each layer
    gets an initializer of the same kind, with a seed of its own. PyTorch needs nothing of this, as it draws the
    weights from the generator that the suite has seeded.

    Args:
        net: A network such as `dde.nn.FNN`, before training.
        seed: Usually `task.run.seed`.

    Returns:
        The same network.

    Example:
        >>> from tal_deepxde.suite.seeding import seed_weights
        >>> net = dde.nn.FNN([2, 20, 20, 1], "tanh", "Glorot normal")
        >>> seed_weights(net, seed=0) is net
        True
    """
    rng = np.random.default_rng(seed)
    for layer in _layers(net):
        initializer = getattr(layer, "kernel_initializer", None)
        config = initializer.get_config() if initializer is not None else {}
        if "seed" not in config:
            continue
        layer_seed = int(rng.integers(1, 2**31))
        layer.kernel_initializer = layer.kernel_initializer.from_config(config | {"seed": layer_seed})
        if layer.built:
            layer.kernel.assign(layer.kernel_initializer(layer.kernel.shape, layer.kernel.dtype))
    return net
