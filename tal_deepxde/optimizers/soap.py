"""SOAP (Vyas et al., 2024, arXiv:2409.11321) as a Keras optimizer."""

from typing import Any

from ..backend import tf
from ..backend.classes import KerasOptimizer
from ..backend.variables import ready_for_optimizers
from ..errors import SetupError, require_count, require_positive


class SOAP(KerasOptimizer):
    """Adam in the eigenbases of the running averages of G·Gᵀ and Gᵀ·G of each weight matrix.

    A vector counts as a matrix of one column, and other shapes get plain Adam. The first step
    only sets the bases. Weight decay is decoupled, and spares `dde.Variable` unknowns, which it
    would bias. The defaults are the TAL-PINN paper's.
    """

    def __init__(
        self,
        learning_rate: Any = 3e-3,
        beta_1: float = 0.95,
        beta_2: float = 0.95,
        weight_decay: float = 0.01,
        frequency: int = 10,
        epsilon: float = 1e-8,
        **kwargs: Any,
    ) -> None:
        if not callable(learning_rate):
            require_positive("learning_rate", learning_rate)
            learning_rate = float(learning_rate)
        if not (0 <= beta_1 < 1 and 0 <= beta_2 < 1):
            raise SetupError(f"beta_1 and beta_2 are {beta_1!r} and {beta_2!r}. Give values in [0, 1).")
        require_positive("weight_decay", weight_decay, or_zero=True)
        require_count("frequency", frequency)
        super().__init__(learning_rate=learning_rate, **kwargs)
        self.beta_1, self.beta_2, self.epsilon = beta_1, beta_2, epsilon
        self.shrinkage, self.frequency = weight_decay, frequency

    def build(self, variables: list[Any]) -> None:
        if self.built:
            return
        super().build(variables)
        ready_for_optimizers(variables)

        def shape(variable: Any) -> tuple[int, ...]:
            return (*variable.shape, 1) if len(variable.shape) == 1 else tuple(variable.shape)

        def squares(variable: Any) -> list[Any]:
            sides = shape(variable) if len(shape(variable)) == 2 else ()
            return [self.add_variable((n, n), dtype=variable.dtype) for n in sides]

        self._first = [self.add_variable(shape(v), dtype=v.dtype) for v in variables]
        self._second = [self.add_variable(shape(v), dtype=v.dtype) for v in variables]
        self._covariances = [squares(v) for v in variables]
        self._bases = [squares(v) for v in variables]
        self._decays = [isinstance(v, tf.keras.Variable) for v in variables]

    def update_step(self, gradient: Any, variable: Any, learning_rate: Any) -> None:
        i = self._get_variable_index(variable)
        first, second, bases = self._first[i], self._second[i], self._bases[i]
        gradient = tf.reshape(tf.convert_to_tensor(gradient), first.shape)
        step = tf.cast(self.iterations, gradient.dtype)
        moving = tf.minimum(step, 1)

        def rotate(matrix: Any, back: bool = False) -> Any:
            if not bases:
                return matrix
            left, right = bases
            return tf.matmul(tf.matmul(left, matrix, transpose_a=not back), right, transpose_b=back)

        # The first moment is kept unrotated, so that a new basis leaves it valid.
        first.assign(self.beta_1 * first + (1 - self.beta_1) * moving * gradient)
        second.assign(self.beta_2 * second + (1 - self.beta_2) * moving * tf.square(rotate(gradient)))
        n = tf.maximum(step, 1)
        correction = tf.sqrt(1 - self.beta_2**n) / (1 - self.beta_1**n)
        update = correction * rotate(rotate(first) / (tf.sqrt(second) + self.epsilon), back=True)
        update = tf.reshape(update, variable.shape)
        if self._decays[i]:
            update += self.shrinkage * variable
        variable.assign_sub(tf.cast(learning_rate, gradient.dtype) * moving * update)
        if bases:
            self._update_bases(i, gradient)

    def _update_bases(self, i: int, gradient: Any) -> None:
        covariances, bases, second = self._covariances[i], self._bases[i], self._second[i]
        for side, covariance in enumerate(covariances):
            product = tf.matmul(gradient, gradient, transpose_a=side == 1, transpose_b=side == 0)
            covariance.assign(self.beta_2 * covariance + (1 - self.beta_2) * product)

        def start() -> None:
            for covariance, basis in zip(covariances, bases, strict=True):
                # eigh raises on NaN, which should reach the caller as a NaN loss instead.
                finite = tf.where(tf.math.is_finite(covariance), covariance, tf.zeros_like(covariance))
                basis.assign(tf.linalg.eigh(finite)[1][:, ::-1])

        def refresh() -> None:
            for side, (covariance, basis) in enumerate(zip(covariances, bases, strict=True)):
                power = tf.matmul(covariance, basis)
                ranking = tf.argsort(tf.reduce_sum(basis * power, 0), direction="DESCENDING")
                second.assign(tf.gather(second, ranking, axis=side))
                basis.assign(tf.linalg.qr(tf.gather(power, ranking, axis=1))[0])

        step = tf.convert_to_tensor(self.iterations)
        tf.cond(step % self.frequency == 0, lambda: tf.cond(step == 0, start, refresh), lambda: None)

    def get_config(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("beta_1", "beta_2", "frequency", "epsilon")}
        return super().get_config() | own | {"weight_decay": self.shrinkage}
