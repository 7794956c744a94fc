"""TensorFlow's elementwise operations, as rules that build formulas.

The names and the arguments are those of `tf.raw_ops`, which includes the operations that a reverse pass runs.
"""

import operator

import tensorflow as tf

from ...jets import total
from ..elementary import COMPOSED, OPERATIONS, Rule, rule_for


def _rules_of_the_same_name() -> dict[str, Rule]:
    """The rules for the elementary operations that TensorFlow calls by our name, capitalised."""
    rules = {}
    for operation in OPERATIONS:
        name = operation.capitalize()
        means_something_else = name in ("Where", "Mod")
        if hasattr(tf.raw_ops, name) and not means_something_else:
            rules[name] = rule_for(operation)
    return rules


ELEMENTWISE: dict[str, Rule] = {
    **_rules_of_the_same_name(),
    "AddV2": operator.add,
    "AddN": lambda *terms: total(terms),
    "Sub": operator.sub,
    "Mul": operator.mul,
    "RealDiv": operator.truediv,
    "Pow": operator.pow,
    "FloorMod": rule_for("mod"),
    "SelectV2": rule_for("where"),
    "StopGradient": rule_for("freeze"),
    "Square": lambda a: a * a,
    "Neg": COMPOSED["neg"],
    "Reciprocal": COMPOSED["reciprocal"],
    "Rsqrt": COMPOSED["rsqrt"],
    "Relu": COMPOSED["relu"],
    "Greater": COMPOSED["gt"],
    "LessEqual": COMPOSED["le"],
    "GreaterEqual": COMPOSED["ge"],
    "NotEqual": COMPOSED["ne"],
    "LogicalAnd": operator.mul,
    "LogicalOr": rule_for("maximum"),
    "LogicalNot": lambda a: 1 - a,
    "ZerosLike": lambda a: a.graph.zero,
    "OnesLike": lambda a: a.graph.number(1),
    # Those of the reverse pass, where y is the result of the forward operation and a its operand.
    "TanhGrad": lambda y, cotangent: cotangent * (1 - y * y),
    "SigmoidGrad": lambda y, cotangent: cotangent * y * (1 - y),
    "SqrtGrad": lambda y, cotangent: 0.5 * cotangent / y,
    "RsqrtGrad": lambda y, cotangent: -0.5 * cotangent * y * y * y,
    "ReciprocalGrad": lambda y, cotangent: -cotangent * y * y,
    "ReluGrad": lambda cotangent, a: (-a).then("less", 0).then("where", cotangent, 0),
    "SoftplusGrad": lambda cotangent, a: cotangent * a.then("sigmoid"),
}
