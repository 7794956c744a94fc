"""What a user's script takes from TensorFlow or PyTorch, under one set of names. DDE_BACKEND selects."""

import gc
import os
from types import SimpleNamespace

import numpy as np
import pytest

from tal_deepxde.backend import NAME, dde

only_tensorflow = pytest.mark.skipif(NAME != "tensorflow", reason="TensorFlow only")
only_pytorch = pytest.mark.skipif(NAME != "pytorch", reason="PyTorch only")
slow_under_tensorflow = pytest.mark.skipif(
    NAME == "tensorflow" and not os.environ.get("SLOW_TESTS"), reason="slow to trace: set SLOW_TESTS=1, or use tox"
)
SOAP = pytest.param("soap", marks=only_tensorflow)
_SHARED = "exp expm1 log log1p sqrt rsqrt sin cos tan atan sinh cosh tanh asinh erf lgamma sigmoid square reciprocal"
_SHARED += " abs sign floor"

if NAME == "tensorflow":
    import tensorflow as tf

    xp = SimpleNamespace(
        **{name: getattr(tf.math, name) for name in _SHARED.split()},
        **{name: getattr(tf, name) for name in ("concat", "stack", "reshape", "where", "maximum", "minimum", "cast")},
        relu=tf.nn.relu,
        softplus=tf.nn.softplus,
        clip=tf.clip_by_value,
        mean=tf.reduce_mean,
        sum=tf.reduce_sum,
        transpose=tf.transpose,
        frozen=tf.stop_gradient,
        split=tf.split,
        unstack=tf.unstack,
        flip=lambda a: a[::-1],
        constant=tf.constant,
        points=tf.constant,
    )

    class Network(dde.nn.NN):
        def call(self, inputs, training=False):
            return self.forward(inputs)

    def traced(function):
        """`function()` as arrays. DeepXDE's derivatives work inside it."""
        results = [np.array(part) for part in tf.function(function, autograph=False)()]
        dde.grad.clear()
        return results

    def gradients(value, weights):
        return tf.gradients(value, [w.value for w in weights], unconnected_gradients="zero")

    def use_float(dtype):
        dde.config.set_default_float(dtype)
        tf.keras.config.set_dtype_policy(dtype)  # Keras keeps the float type of the first layer that it made.

else:
    import torch

    xp = SimpleNamespace(
        **{name: getattr(torch, name) for name in _SHARED.split()},
        **{name: getattr(torch, name) for name in ("concat", "stack", "reshape", "where", "maximum", "relu", "clip")},
        **{name: getattr(torch, name) for name in ("mean", "sum")},
        minimum=torch.clamp_max,
        cast=torch.Tensor.to,
        softplus=torch.nn.functional.softplus,
        transpose=torch.t,
        frozen=torch.detach,
        split=torch.chunk,
        unstack=torch.unbind,
        flip=torch.flipud,
        constant=torch.tensor,
        points=lambda x: torch.tensor(x, requires_grad=True),
    )
    Network, use_float = dde.nn.NN, dde.config.set_default_float

    def traced(function):
        results = [part.detach().numpy() for part in function()]
        dde.grad.clear()
        return results

    def gradients(value, weights):
        return torch.autograd.grad(value.sum(), weights, materialize_grads=True)


def array(tensor):
    return np.array(tensor.detach() if hasattr(tensor, "detach") else tensor)


def unknown(value, dtype="float32"):
    return dde.Variable(value, dtype=getattr(dde.backend, dtype))


def trace_quickly():
    """Tests trace many graphs, and run each a few times. Optimizing those, and the collector's searches, never pay."""
    if NAME == "tensorflow":
        tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": True})
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
