"""The SOAP optimizer (Vyas et al., 2024, arXiv:2409.11321), for Keras."""

from collections.abc import Callable

from ..backend import tf
from ..backend.classes import KerasOptimizer
from ..backend.types import Tensor, Variable
from ..backend.variables import ready_for_optimizers
from ..errors import SetupError, require_count, require_positive

# Keras takes a schedule, which is called with the step, or a function without arguments.
_VariableRate = Callable[[Tensor], Tensor] | Callable[[], Tensor]


class SOAP(KerasOptimizer):
    """The SOAP optimizer, which runs Adam in the eigenbases of Shampoo's preconditioner. It needs TensorFlow.

    For a weight matrix with the gradient G, it keeps moving averages of G·Gᵀ and Gᵀ·G, with eigenvectors Q_L and Q_R.
    Adam's update is computed from the rotated gradient Q_Lᵀ·G·Q_R, and then rotated back (Vyas et al., 2024,
    arXiv:2409.11321). Weights that are neither matrices nor vectors get plain Adam. The first
    step only sets the bases. The defaults are those of the TAL-PINN paper.

    Args:
        learning_rate: A positive number, or a Keras schedule.
        beta_1: The decay rate of the gradient's first moment.
        beta_2: The decay rate of its second moment, and of the averages of G·Gᵀ and Gᵀ·G.
        weight_decay: The rate of decoupled weight decay. It spares `dde.Variable` unknowns, which it would bias.
        frequency: The number of steps between updates of the bases.
        epsilon: What is added to the root of the second moment before dividing by it.
        precondition_vectors: Whether a vector, such as a bias, counts as a matrix of one column, or gets plain Adam.
        **kwargs: The options of any Keras optimizer, such as `clipnorm`.

    Returns:
        A Keras optimizer, for the `compile` of any DeepXDE model.

    Example:
        >>> sine = dde.data.Function(dde.geometry.Interval(-1, 1), np.sin, num_train=16, num_test=16)
        >>> fit = dde.Model(sine, dde.nn.FNN([1, 8, 1], "tanh", "Glorot normal"))
        >>> fit.compile(tal.SOAP(learning_rate=3e-3), verbose=0)
        >>> history, state = fit.train(iterations=20, verbose=0)
        >>> state.step
        20
    """

    def __init__(
        self,
        learning_rate: float | _VariableRate = 3e-3,
        beta_1: float = 0.95,
        beta_2: float = 0.95,
        weight_decay: float = 0.01,
        frequency: int = 10,
        epsilon: float = 1e-8,
        precondition_vectors: bool = True,
        **kwargs: object,
    ) -> None:
        if not callable(learning_rate):
            require_positive("learning_rate", learning_rate)
            learning_rate = float(learning_rate)
        if not (0 <= beta_1 < 1 and 0 <= beta_2 < 1):
            raise SetupError(f"beta_1 and beta_2 are {beta_1!r} and {beta_2!r}. Give values in [0, 1).")
        require_positive("weight_decay", weight_decay, or_zero=True)
        require_count("frequency", frequency)
        super().__init__(learning_rate=learning_rate, **kwargs)
        self.beta_1 = beta_1
        self.beta_2 = beta_2
        self.epsilon = epsilon
        # Under the name `weight_decay`, Keras would apply it too, and to every variable.
        self.shrinkage = weight_decay
        self.frequency = frequency
        self.precondition_vectors = precondition_vectors

    def build(self, variables: list[Variable]) -> None:
        """Create the optimizer's state for these variables. Checkpoints store it in the order of creation."""
        if self.built:
            return
        super().build(variables)
        ready_for_optimizers(variables)
        self._first_moments = [self._add_moment(variable) for variable in variables]
        self._second_moments = [self._add_moment(variable) for variable in variables]
        self._covariances = [self._add_square_matrices(variable) for variable in variables]
        self._bases = [self._add_square_matrices(variable) for variable in variables]
        # A network's weights are Keras variables, and a `dde.Variable` is not.
        self._decays = [isinstance(variable, tf.keras.Variable) for variable in variables]

    def _shape_of(self, variable: Variable) -> tuple[int, ...]:
        """Return the shape in which a variable's moments are kept."""
        shape = tuple(variable.shape)
        return (*shape, 1) if len(shape) == 1 and self.precondition_vectors else shape

    def _add_moment(self, variable: Variable) -> Variable:
        return self.add_variable(self._shape_of(variable), dtype=variable.dtype)

    def _add_square_matrices(self, variable: Variable) -> list[Variable]:
        """Create a square matrix for the left and one for the right of a weight matrix, and none for other shapes."""
        shape = self._shape_of(variable)
        if len(shape) != 2:
            return []
        return [self.add_variable((size, size), dtype=variable.dtype) for size in shape]

    def update_step(self, gradient: Tensor, variable: Variable, learning_rate: Tensor) -> None:
        """Update one variable and its state. Keras calls this for each variable at every step."""
        index = self._get_variable_index(variable)
        first_moment = self._first_moments[index]
        second_moment = self._second_moments[index]
        bases = self._bases[index]
        gradient = tf.reshape(tf.convert_to_tensor(gradient), first_moment.shape)
        step = tf.cast(self.iterations, gradient.dtype)
        # This is 0 at the first step, which has no bases yet, and 1 afterwards.
        started = tf.minimum(step, 1)

        # The first moment is kept unrotated, so that a new basis leaves it valid.
        first_moment.assign(self.beta_1 * first_moment + (1 - self.beta_1) * started * gradient)
        rotated_square = tf.square(_to_eigenbases(gradient, bases))
        second_moment.assign(self.beta_2 * second_moment + (1 - self.beta_2) * started * rotated_square)

        averaged_steps = tf.maximum(step, 1)
        bias_correction = tf.sqrt(1 - self.beta_2**averaged_steps) / (1 - self.beta_1**averaged_steps)
        rotated_update = _to_eigenbases(first_moment, bases) / (tf.sqrt(second_moment) + self.epsilon)
        update = tf.reshape(bias_correction * _from_eigenbases(rotated_update, bases), variable.shape)
        if self._decays[index]:
            update += self.shrinkage * variable
        variable.assign_sub(tf.cast(learning_rate, gradient.dtype) * started * update)
        if bases:
            self._update_preconditioner(index, gradient)

    def _update_preconditioner(self, index: int, gradient: Tensor) -> None:
        """Add a gradient to the averages of G·Gᵀ and Gᵀ·G, and update their eigenbases if that is due."""
        left, right = self._covariances[index]
        left.assign(self.beta_2 * left + (1 - self.beta_2) * tf.matmul(gradient, gradient, transpose_b=True))
        right.assign(self.beta_2 * right + (1 - self.beta_2) * tf.matmul(gradient, gradient, transpose_a=True))

        step = tf.convert_to_tensor(self.iterations)

        def update_bases() -> None:
            tf.cond(step == 0, lambda: self._initialize_bases(index), lambda: self._refine_bases(index))

        tf.cond(step % self.frequency == 0, update_bases, lambda: None)

    def _initialize_bases(self, index: int) -> None:
        """Set each basis to the eigenvectors of its covariance, with the largest eigenvalue first."""
        for covariance, basis in zip(self._covariances[index], self._bases[index], strict=True):
            # eigh raises on NaN, which should reach the caller as a NaN loss instead.
            finite = tf.where(tf.math.is_finite(covariance), covariance, tf.zeros_like(covariance))
            _, eigenvectors = tf.linalg.eigh(finite)
            basis.assign(eigenvectors[:, ::-1])

    def _refine_bases(self, index: int) -> None:
        """Improve each basis by one step of orthogonal iteration: a product with its covariance, and then QR.

        The columns are first sorted by their estimated eigenvalues, and the second moment is reordered to match.
        """
        second_moment = self._second_moments[index]
        for axis, basis in enumerate(self._bases[index]):
            product = tf.matmul(self._covariances[index][axis], basis)
            eigenvalues = tf.reduce_sum(basis * product, 0)
            order = tf.argsort(eigenvalues, direction="DESCENDING")
            second_moment.assign(tf.gather(second_moment, order, axis=axis))
            orthonormal, _ = tf.linalg.qr(tf.gather(product, order, axis=1))
            basis.assign(orthonormal)

    def get_config(self) -> dict[str, object]:
        """Return the arguments from which Keras can make this optimizer again."""
        return {
            **super().get_config(),
            "beta_1": self.beta_1,
            "beta_2": self.beta_2,
            "frequency": self.frequency,
            "epsilon": self.epsilon,
            "weight_decay": self.shrinkage,
            "precondition_vectors": self.precondition_vectors,
        }


def _to_eigenbases(matrix: Tensor, bases: list[Variable]) -> Tensor:
    """Return Q_Lᵀ·matrix·Q_R, or the matrix itself if there are no bases."""
    if not bases:
        return matrix
    left, right = bases
    return tf.matmul(tf.matmul(left, matrix, transpose_a=True), right)


def _from_eigenbases(matrix: Tensor, bases: list[Variable]) -> Tensor:
    """Return Q_L·matrix·Q_Rᵀ, or the matrix itself if there are no bases."""
    if not bases:
        return matrix
    left, right = bases
    return tf.matmul(tf.matmul(left, matrix), right, transpose_b=True)
