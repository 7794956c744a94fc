"""Derivatives with respect to the inputs, carried forward through a network.

A *jet* is a list of arrays of shape (features, points), one for each *stream*. A stream is a
sum of partial derivatives, each written as the sorted input columns that it differentiates by:
`((),)` is the value, `((0, 0),)` is d²/dx², and `((0, 0), (1, 1))` is the Laplacian.

Only arithmetic operators are used here, so jets may hold NumPy arrays or TensorFlow tensors.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from itertools import combinations
from operator import add, mul
from typing import Any

Derivative = tuple[int, ...]
Stream = tuple[Derivative, ...]
Streams = tuple[Stream, ...]
Jet = list[Any]

VALUE: Streams = (((),),)


def streams_for(derivatives: Iterable[Derivative]) -> Streams:
    """One stream for each derivative and for each lower one that it needs. The value is first."""
    needed = {part for d in [(), *derivatives] for n in range(len(d) + 1) for part in combinations(d, n)}
    return tuple((d,) for d in sorted(needed, key=lambda d: (len(d), d)))


def order(streams: Streams) -> int:
    return max(len(stream[0]) for stream in streams)


def total(terms: Iterable[Any]) -> Any:
    return reduce(add, terms)


def _partitions(items: Derivative) -> Iterator[list[Derivative]]:
    if not items:
        yield []
        return
    for rest in _partitions(items[1:]):
        yield [items[:1], *rest]
        for i, block in enumerate(rest):
            yield [*rest[:i], items[:1] + block, *rest[i + 1 :]]


@cache
def _products(streams: Streams) -> list[Counter[tuple[int, ...]]]:
    """For each stream, how often each product of streams occurs in Faà di Bruno's formula."""
    result = []
    for index, stream in enumerate(streams):
        products: Counter[tuple[int, ...]] = Counter({(index,): 1} if index else {(): 1})
        for derivative in stream:
            for blocks in _partitions(derivative):
                if len(blocks) > 1:
                    products[tuple(sorted(streams.index((b,)) for b in blocks))] += 1
        result.append(products)
    return result


def _times(first: Any, count: int, jet: Jet, factors: Sequence[int]) -> Any:
    return reduce(mul, (jet[i] for i in factors), first if count == 1 else first * count)


def compose(streams: Streams, slopes: Sequence[Any], jet: Jet) -> Jet:
    """The jet of f(a) from the jet of a, where `slopes[k]` is f⁽ᵏ⁾(a).

    Faà di Bruno: ∂^α f(a) = Σ over partitions π of α of f^(|π|)(a) · Π over B in π of ∂^B a.
    """
    return [
        total(_times(slopes[len(factors)], count, jet, factors) for factors, count in products.items())
        for products in _products(streams)
    ]


def compose_transpose(streams: Streams, slopes: Sequence[Any], jet: Jet, cotangent: Jet) -> Jet:
    """The reverse pass of `compose`. It needs one more slope."""
    parts = defaultdict(list)
    for products, outer in zip(_products(streams), cotangent, strict=True):
        for factors, count in products.items():
            parts[0].append(_times(outer * slopes[len(factors) + 1], count, jet, factors))
            for index in set(factors):
                others = list(factors)
                others.remove(index)
                repeats = count * factors.count(index)
                parts[index].append(_times(outer * slopes[len(factors)], repeats, jet, others))
    return [total(parts[index]) for index in range(len(streams))]
