"""A stack of dense layers that acts on jets: its initial weights, its forward pass and its Jacobian.

The forward pass carries derivatives with respect to the inputs along with the values, for arrays and tensors alike.
The reverse pass, in NumPy, gives the derivatives with respect to the weights separately for each point. Those are the
rows of the Jacobian that Gauss-Newton needs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ..backend.ops import join, transposed_product
from ..backend.types import ArrayOrTensor
from ..jets import Jet, JetLayout, compose, compose_transpose, order, total
from . import activations
from .architecture import Architecture


class DenseLayer(NamedTuple):
    """One dense layer, h ↦ f(Wᵀh + b). It holds no weights, only their positions in the stack's list of weights."""

    inputs: int
    outputs: int
    activation: str | None  # the name of f, or None if the layer is linear
    kernel: int  # the position of W, which has shape (inputs, outputs)
    bias: int | None  # the position of b, or None if there is no bias


@dataclass
class LayerRecord:
    """What the forward pass through one layer keeps for the reverse pass."""

    inputs: np.ndarray  # the jet of h, (derivatives, features, points)
    preactivation: Jet  # the jet of Wᵀh + b
    activation_derivatives: list[ArrayOrTensor]  # f, f′, ... at the preactivation. Empty for a linear layer.


class Stack:
    """The layers of a network: a trunk, and then optionally one branch for each output.

    It holds no weights. They are passed to its methods as a list.

    Attributes:
        shapes: Of the entries of that list.
        offsets: Where each entry starts when all are flattened into one vector, and then that vector's length.
        size: The number of scalar weights.
        widths: That of each network, of which this is the only one.
    """

    def __init__(self, architecture: Architecture, inputs: int, outputs: int) -> None:
        self.architecture = architecture
        self.inputs = inputs
        self.outputs = outputs
        self.shapes: list[tuple[int, ...]] = []
        self.trunk: list[DenseLayer] = []
        self.branches: list[list[DenseLayer]] = []

        width = inputs
        if architecture.fourier:
            self.trunk.append(self._biased_layer(width, architecture.fourier, "fourier"))
            width = architecture.fourier
        if architecture.branch:
            self.trunk += self._trunk_layers(width, architecture.hidden)
            self.branches = [self._branch_layers(architecture.hidden[-1]) for _ in range(outputs)]
        else:
            self.trunk += self._trunk_layers(width, [*architecture.hidden, outputs])

        sizes = [math.prod(shape) for shape in self.shapes]
        self.offsets = np.cumsum([0, *sizes])
        self.size = int(self.offsets[-1])
        self.widths = [self.size]

    def _add_weight(self, *shape: int) -> int:
        """Reserve the next position in the list of weights, and return it."""
        self.shapes.append(shape)
        return len(self.shapes) - 1

    def _biased_layer(self, inputs: int, outputs: int, activation: str | None) -> DenseLayer:
        kernel = self._add_weight(inputs, outputs)
        bias = self._add_weight(outputs)
        return DenseLayer(inputs, outputs, activation, kernel, bias)

    def _hidden_layers(self, widths: Sequence[int]) -> list[DenseLayer]:
        """A layer with the architecture's activation from each of these widths to the next."""
        activation = self.architecture.activation
        return [self._biased_layer(inputs, outputs, activation) for inputs, outputs in pairwise(widths)]

    def _trunk_layers(self, inputs: int, widths: Sequence[int]) -> list[DenseLayer]:
        """Layers of these widths, of which the last is linear."""
        *hidden_widths, outputs = [inputs, *widths]
        hidden = self._hidden_layers(hidden_widths)
        last = self._biased_layer(hidden_widths[-1], outputs, None)
        return [*hidden, last]

    def _branch_layers(self, inputs: int) -> list[DenseLayer]:
        """One output's hidden layers, and then a linear layer with one unit and no bias."""
        widths = [inputs, *self.architecture.branch]
        hidden = self._hidden_layers(widths)
        last = DenseLayer(widths[-1], 1, activation=None, kernel=self._add_weight(widths[-1], 1), bias=None)
        return [*hidden, last]

    def initial_weights(self, rng: np.random.Generator) -> list[np.ndarray]:
        """Draw the list of weights with which training starts."""
        weights = [np.zeros(shape) for shape in self.shapes]
        for layer in chain(self.trunk, *self.branches):
            weights[layer.kernel] = self._initial_kernel(layer, rng)
            if self.architecture.normalize and layer.activation and layer.bias is not None:
                # On centred inputs, zero biases would make the network an odd function.
                weights[layer.bias] = rng.uniform(-0.5, 0.5, layer.outputs)
        return weights

    def _initial_kernel(self, layer: DenseLayer, rng: np.random.Generator) -> np.ndarray:
        """Draw a kernel: normal in the Fourier layer, and else He-uniform with SiLU and Glorot-uniform with tanh."""
        shape = (layer.inputs, layer.outputs)
        if layer.activation == "fourier":
            return rng.normal(0, self.architecture.frequency, shape)
        fan = layer.inputs if self.architecture.activation == "silu" else layer.inputs + layer.outputs
        return rng.uniform(-1, 1, shape) * math.sqrt(6 / fan)

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """The list of weights, as views of the first `size` entries of one vector."""
        weights = []
        for shape, (start, stop) in zip(self.shapes, pairwise(self.offsets), strict=True):
            weights.append(flat[start:stop].reshape(shape))
        return weights

    @property
    def last_weights(self) -> list[int]:
        """The positions, in the list of weights, of those of the layers that give the outputs."""
        layers = [branch[-1] for branch in self.branches] or self.trunk[-1:]
        return [position for layer in layers for position in (layer.kernel, layer.bias) if position is not None]

    def by_network(self, weights: Sequence[ArrayOrTensor]) -> list[Sequence[ArrayOrTensor]]:
        """The list of weights of each network, of which this is the only one. See `PartitionedStack`."""
        return [weights]

    def forward(self, weights: Sequence[ArrayOrTensor], layout: JetLayout, jet: Jet, quick: bool = False) -> Jet:
        """Carry the inputs' jet through all layers.

        Args:
            jet: For each entry of `layout`, that derivative of the inputs, (inputs, points).
            quick: Let the Fourier layer take a faster route, which the framework can differentiate only once.

        Returns:
            The outputs' jet, whose entries are (outputs, points).
        """
        return self._forward(weights, layout, jet, None, quick)

    def taped(self, weights: Sequence[np.ndarray], layout: JetLayout, jet: Jet) -> "Tape":
        """The forward pass on arrays, with the records that its reverse pass needs."""
        records: dict[DenseLayer, LayerRecord] = {}
        outputs = self._forward(weights, layout, jet, records, quick=False)
        return Tape(np.array(outputs), self, weights, layout, records)

    def _forward(
        self,
        weights: Sequence[ArrayOrTensor],
        layout: JetLayout,
        jet: Jet,
        records: dict[DenseLayer, LayerRecord] | None,
        quick: bool,
    ) -> Jet:
        activation_order = order(layout)
        if records is not None:
            activation_order += 1  # The reverse pass differentiates once more.

        def through(layers: list[DenseLayer], jet: Jet) -> Jet:
            for layer in layers:
                preactivation = _preactivation(layer, weights, jet)
                derivatives = _activation_derivatives(layer, preactivation[0], activation_order, quick)
                if records is not None:
                    records[layer] = LayerRecord(np.array(jet), preactivation, derivatives)
                jet = compose(layout, derivatives, preactivation) if derivatives else preactivation
            return jet

        trunk_jet = through(self.trunk, jet)
        if not self.branches:
            return trunk_jet
        branch_jets = [through(branch, trunk_jet) for branch in self.branches]
        return [join(parts) for parts in zip(*branch_jets, strict=True)]


@dataclass(frozen=True, eq=False)
class Tape:
    """A forward pass through a `Stack`.

    Attributes:
        jet: Its result, (derivatives, outputs, points).
    """

    jet: np.ndarray
    stack: Stack
    weights: Sequence[np.ndarray]
    layout: JetLayout
    records: dict[DenseLayer, LayerRecord]

    def jacobian(self, cotangent: np.ndarray, out: np.ndarray) -> None:
        """Compute, for each point, the gradient of ⟨cotangent, outputs' jet⟩ with respect to the weights.

        This is backpropagation without the sum over points. A kernel's block is input ⊗ cotangent, summed over the
        derivatives in the jet. A bias enters only the value, so its block is the value's cotangent.

        Args:
            cotangent: (derivatives, outputs, points).
            out: Receives the gradients in its first `stack.size` rows. It is (parameters, points), and C-contiguous.
        """
        stack = self.stack

        def back_through(layers: list[DenseLayer], cotangent: np.ndarray) -> np.ndarray:
            """Fill these layers' rows of `out`, and return the cotangent of their input."""
            for layer in reversed(layers):
                record = self.records[layer]
                slopes = record.activation_derivatives
                if slopes:
                    cotangent = np.array(compose_transpose(self.layout, slopes, record.preactivation, list(cotangent)))
                start = stack.offsets[layer.kernel]
                stop = stack.offsets[layer.kernel + 1]
                kernel_block = out[start:stop].reshape(layer.inputs, layer.outputs, -1)
                np.einsum("sin,son->ion", record.inputs, cotangent, out=kernel_block)
                if layer.bias is not None:  # It follows its kernel.
                    out[stop : stop + layer.outputs] = cotangent[0]
                cotangent = self.weights[layer.kernel] @ cotangent
            return cotangent

        if stack.branches:
            cotangent = total(back_through(branch, cotangent[:, i : i + 1]) for i, branch in enumerate(stack.branches))
        back_through(stack.trunk, cotangent)


def _preactivation(layer: DenseLayer, weights: Sequence[ArrayOrTensor], jet: Jet) -> Jet:
    """The jet of Wᵀh + b, from the jet of h."""
    kernel = weights[layer.kernel]
    result = [transposed_product(kernel, derivative) for derivative in jet]
    if layer.bias is not None:
        result[0] = result[0] + weights[layer.bias][:, None]
    return result


def _activation_derivatives(layer: DenseLayer, a: ArrayOrTensor, n: int, quick: bool) -> list[ArrayOrTensor]:
    """[f(a), f′(a), ..., f⁽ⁿ⁾(a)] for the layer's activation f, or nothing if the layer is linear."""
    if layer.activation is None:
        return []
    if layer.activation == "fourier":
        return activations.fourier(a, n, quick)
    return activations.HIDDEN[layer.activation](a, n)
