"""Any equation as one of first order in time and second order in space, by making derivatives fields of their own.

u_tt = u_xx becomes v_t = u_xx with u_t = v, and u_t + u_xxx = 0 becomes u_t + w_x = 0 with u_xx = w. Each added field
brings the row that defines it, which a network meets exactly.
"""

from collections import Counter
from typing import NamedTuple

from ..jets import Derivative


class Field(NamedTuple):
    """A derivative of an output. `step` is the last part of it: what defines it from the field before."""

    output: int
    derivative: Derivative = ()
    step: Derivative = ()


class Definition(NamedTuple):
    """The statement that an added field is the derivative `step` of its `parent`. Both are indices of fields."""

    field: int
    parent: int
    step: Derivative


def without(derivative: Derivative, part: Derivative) -> Derivative | None:
    """What is left to take after `part`, or None if that is not part of it."""
    if Counter(part) - Counter(derivative):
        return None
    return tuple(sorted((Counter(derivative) - Counter(part)).elements()))


class Reduction:
    """The fields of the reduced system.

    Args:
        used: For each output, the derivatives that the equation takes of it.
        time: The column of time, if there is one.

    Attributes:
        fields: The outputs, and then the added fields.
        orders: For each output, the order of the equation in time and in space.
    """

    def __init__(self, used: list[set[Derivative]], time: int | None) -> None:
        self.fields = [Field(output) for output in range(len(used))]
        self.orders: list[tuple[int, int]] = []
        for output, derivatives in enumerate(used):
            spatial_parts = {tuple(axis for axis in derivative if axis != time) for derivative in derivatives}
            in_time = max((derivative.count(time) for derivative in derivatives), default=0)
            self.orders.append((in_time, max(map(len, spatial_parts), default=0)))
            if time is not None:
                self.fields += [Field(output, (time,) * order, (time,)) for order in range(1, in_time)]
            leading_parts = {part[:order] for part in spatial_parts for order in range(2, len(part), 2)}
            self.fields += [Field(output, part, part[-2:]) for part in sorted(leading_parts)]

    def place(self, output: int, derivative: Derivative) -> tuple[int, Derivative]:
        """A derivative of an output as the lowest derivative of a field: that field's index, and that derivative."""
        options = []
        for index, field in enumerate(self.fields):
            rest = without(derivative, field.derivative)
            if field.output == output and rest is not None:
                options.append((index, rest))
        return min(options, key=lambda option: len(option[1]))

    def definitions(self) -> list[Definition]:
        """One for each added field."""
        definitions = []
        for index, field in enumerate(self.fields):
            if field.step:
                parent, _ = self.place(field.output, field.derivative[: -len(field.step)])
                definitions.append(Definition(index, parent, field.step))
        return definitions
