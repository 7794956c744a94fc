"""A stack of dense layers on jets: its layout, initial weights, forward pass and Jacobian."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..backend.ops import join, transposed_product
from ..jets import Jet, JetLayout, compose, compose_transpose, order, total
from . import activations
from .architecture import Architecture


class Layer(NamedTuple):
    inputs: int
    outputs: int
    activation: str | None
    kernel: int  # positions in the list of weights
    bias: int | None


@dataclass
class Visit:
    """What the reverse pass needs from one layer's forward pass."""

    inputs: np.ndarray  # (derivatives, features, points)
    linear: Jet
    slopes: list[Any]


class Stack:
    """A trunk, then optionally one branch for each output. Weights are passed in as a list."""

    def __init__(self, architecture: Architecture, inputs: int, outputs: int) -> None:
        position = count()
        self.shapes: list[tuple[int, ...]] = []

        def chain(width: int, plan: list[tuple[int, str | None]], last_bias: bool = True) -> list[Layer]:
            layers = []
            for i, (units, activation) in enumerate(plan):
                biased = last_bias or i < len(plan) - 1
                layers.append(Layer(width, units, activation, next(position), next(position) if biased else None))
                self.shapes += [(width, units), (units,)] if biased else [(width, units)]
                width = units
            return layers

        def hidden(widths: Sequence[int]) -> list[tuple[int, str | None]]:
            return [(units, architecture.activation) for units in widths]

        plan: list[tuple[int, str | None]] = [(architecture.fourier, "fourier")] if architecture.fourier else []
        widths = architecture.hidden
        if architecture.branch:
            self.trunk = chain(inputs, [*plan, *hidden(widths[:-1]), (widths[-1], None)])
            branch = [*hidden(architecture.branch), (1, None)]
            self.branches = [chain(widths[-1], branch, last_bias=False) for _ in range(outputs)]
        else:
            self.trunk = chain(inputs, [*plan, *hidden(widths), (outputs, None)])
            self.branches = []
        self.architecture = architecture
        self.offsets = np.cumsum([0, *map(math.prod, self.shapes)])
        self.size = int(self.offsets[-1])

    def initial_weights(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Normal Fourier weights; He-uniform with SiLU and Glorot-uniform with tanh."""
        weights = [np.zeros(shape) for shape in self.shapes]
        for layer in [*self.trunk, *(layer for branch in self.branches for layer in branch)]:
            shape = layer.inputs, layer.outputs
            if layer.activation == "fourier":
                weights[layer.kernel] = rng.normal(0, self.architecture.frequency, shape)
            else:
                fan = layer.inputs if self.architecture.activation == "silu" else sum(shape)
                weights[layer.kernel] = rng.uniform(-1, 1, shape) * math.sqrt(6 / fan)
            if self.architecture.normalize and layer.activation and layer.bias is not None:
                # On centred inputs, zero biases would make the network an odd function.
                weights[layer.bias] = rng.uniform(-0.5, 0.5, layer.outputs)
        return weights

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """The list of weights, as views of one vector."""
        return [flat[a:b].reshape(s) for a, b, s in zip(self.offsets, self.offsets[1:], self.shapes, strict=False)]

    def forward(
        self,
        weights: Sequence[Any],
        layout: JetLayout,
        jet: Jet,
        visits: dict[Layer, Visit] | None = None,
        quick: bool = False,
    ) -> Jet:
        """The outputs' jet. `visits` is filled for `jacobian`; `quick` is `activations.fourier`'s."""
        n = order(layout) if visits is None else order(layout) + 1

        def run(layers: list[Layer], jet: Jet) -> Jet:
            for layer in layers:
                kernel = weights[layer.kernel]
                linear = [transposed_product(kernel, h) for h in jet]
                if layer.bias is not None:
                    linear[0] = linear[0] + weights[layer.bias][:, None]
                slopes = []
                if layer.activation == "fourier":
                    slopes = activations.fourier(linear[0], n, quick)
                elif layer.activation:
                    slopes = activations.HIDDEN[layer.activation](linear[0], n)
                if visits is not None:
                    visits[layer] = Visit(np.array(jet), linear, slopes)
                jet = compose(layout, slopes, linear) if slopes else linear
            return jet

        jet = run(self.trunk, jet)
        if not self.branches:
            return jet
        ends = [run(branch, jet) for branch in self.branches]
        return [join(parts) for parts in zip(*ends, strict=True)]

    def jacobian(
        self,
        weights: Sequence[np.ndarray],
        layout: JetLayout,
        visits: dict[Layer, Visit],
        cotangent: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Write each point's gradient of ⟨cotangent, outputs⟩ into `out`, (parameters, points).

        `cotangent` is (derivatives, outputs, points). A kernel's block sums over derivatives: input ⊗ cotangent.
        """

        def reverse(layers: list[Layer], cotangent: np.ndarray) -> np.ndarray:
            for layer in reversed(layers):
                visit = visits[layer]
                if visit.slopes:
                    cotangent = np.array(compose_transpose(layout, visit.slopes, visit.linear, list(cotangent)))
                start, stop = self.offsets[layer.kernel : layer.kernel + 2]
                block = out[start:stop].reshape(layer.inputs, layer.outputs, -1)
                np.einsum("sin,son->ion", visit.inputs, cotangent, out=block)
                if layer.bias is not None:
                    out[stop : stop + layer.outputs] = cotangent[0]
                cotangent = weights[layer.kernel] @ cotangent
            return cotangent

        if self.branches:
            cotangent = total(reverse(branch, cotangent[:, i : i + 1]) for i, branch in enumerate(self.branches))
        reverse(self.trunk, cotangent)
