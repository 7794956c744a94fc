"""What DeepXDE users are used to either works, or is refused by name."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde, tf
from tal_deepxde.backend.variables import read
from tal_deepxde.optimizers.state import restart
from tal_deepxde.problem.building import build_problem

from .framework import only_tensorflow, xp
from .helpers import POINTS, TINY, At, burgers, line, on, quick, residual, sine, small, time_pde

pytestmark = pytest.mark.usefixtures("coarse_estimate")


def assert_solves_burgers(model):
    """The model gives what the same short run gives for Burgers' equation as it is usually written."""
    usual = quick(*burgers())
    np.testing.assert_allclose(model.predict(POINTS), usual.predict(POINTS), atol=1e-3)


def test_deepxdes_seed_decides_unless_one_is_given(monkeypatch):
    monkeypatch.setattr(dde.config, "random_seed", 1)  # what set_random_seed keeps
    first = quick(*burgers()).predict(POINTS)
    assert tal.LiftedFNN(line()).seed == 1

    monkeypatch.setattr(dde.config, "random_seed", 2)
    second = quick(*burgers()).predict(POINTS)
    assert not np.allclose(first, second, atol=1e-3)

    with_the_first_seed = quick(*burgers(), seed=1).predict(POINTS)
    assert np.array_equal(with_the_first_seed, first)


def test_callbacks_may_be_none_and_deepxdes_resampler_does_not_change_a_solve():
    plain = quick(*burgers(), callbacks=None)
    resampled = quick(*burgers(), callbacks=[dde.callbacks.PDEPointResampler(2)])
    assert np.array_equal(resampled.predict(POINTS), plain.predict(POINTS))


def test_deepxdes_resampler_draws_new_points_for_a_model_that_is_trained_by_hand():
    data, _ = burgers()
    model = tal.Model(data, tal.LiftedFNN(line(), architecture=TINY))
    model.compile(tal.GaussNewton(), verbose=0)
    first_points = model.data.batch[0]
    model.train(2, callbacks=[dde.callbacks.PDEPointResampler(2)], verbose=0)
    assert not np.array_equal(model.data.batch[0], first_points)


def test_training_further_keeps_the_unknowns_and_the_metrics(tmp_path, capsys):
    speed = dde.Variable(1.0)
    data, nu = burgers(speed=speed, solution=sine)
    model = quick(data, nu, metrics=["l2 relative error"], external_trainable_variables=speed)

    after_the_solve = read(speed)
    model.compile(tal.GaussNewton(), loss_weights=model.loss_weights, verbose=0)
    model.train(3, verbose=0)
    assert read(speed) != after_the_solve
    assert {len(row) for row in model.losshistory.metrics_test} == {1}

    # Empty lists drop them.
    model.compile(tal.GaussNewton(), metrics=[], external_trainable_variables=[], verbose=0)
    when_dropped = read(speed)
    model.train(1, verbose=0)
    assert read(speed) == when_dropped
    loaded = tal.load(tal.save(model, tmp_path))
    assert len(loaded.losshistory.metrics_test[-1]) == 0
    assert not capsys.readouterr().out


def test_predict_checks_its_columns_and_takes_no_rows(trained, tmp_path):
    solved, _ = trained
    loaded = tal.load(tal.save(solved, tmp_path))
    for model in (solved, loaded):
        assert model.predict(np.zeros((0, 2))).shape == (0, 1)
        for columns in (1, 3):
            with pytest.raises(tal.SetupError, match=rf"shape \(4, {columns}\).*2 columns"):
                model.predict(np.zeros((4, columns)))


def test_a_loaded_model_with_saveplot_and_auxiliary_variables(trained, tmp_path):
    def pde(x, u, source):
        return dde.grad.jacobian(u, x, j=1) - source

    def above_the_source(x, u, source):
        return u - source

    solved, _ = trained
    loaded = tal.load(tal.save(solved, tmp_path))
    dde.saveplot(loaded.losshistory, loaded.train_state, isplot=False, output_dir=str(tmp_path))
    table = np.loadtxt(tmp_path / "test.dat")
    np.testing.assert_allclose(table[:, 2:], solved.predict(table[:, :2]), atol=1e-5)

    with pytest.raises(tal.SetupError, match="auxiliary variables.*tal.Model"):
        loaded.predict(POINTS, above_the_source)
    data = time_pde(pde, auxiliary_var_function=lambda x: x[:, :1])
    difference = tal.Model(data, loaded.net).predict(POINTS, above_the_source)
    np.testing.assert_allclose(difference, loaded.predict(POINTS) - POINTS[:, :1], atol=1e-4)


def test_an_operator_on_a_float64_network_under_a_float32_default():
    data, _ = burgers()
    model = tal.Model(data, tal.LiftedFNN(line(), architecture=TINY, dtype="float64"))
    slope = model.predict(POINTS, lambda x, u: dde.grad.jacobian(u, x, j=0))
    step = 1e-6
    central_difference = (model.predict(POINTS + [step, 0]) - model.predict(POINTS - [step, 0])) / (2 * step)
    np.testing.assert_allclose(slope, central_difference, atol=1e-8)


@only_tensorflow
@pytest.mark.parametrize("name", ["Nadam", "Adagrad", "Adam"])
def test_a_restarted_optimizer_repeats_its_first_steps(name):
    variable = tf.keras.Variable([1.0, 2.0])
    optimizer = getattr(tf.keras.optimizers, name)(0.1)

    def after_three_steps():
        variable.assign([1.0, 2.0])
        for _ in range(3):
            optimizer.apply([0.01 * variable], [variable])
        return variable.numpy()

    first = after_three_steps()
    restart(optimizer)
    assert np.array_equal(after_three_steps(), first)


def test_a_stop_in_the_last_stage_is_reported():
    def stop(model):
        model.stop_training = True

    with pytest.warns(tal.TrustWarning, match="callback stopped training at step 5 of 6"):
        quick(*burgers(), callbacks=[At([4], stop)], tolerance=1)


def test_ctrl_c_and_resume_in_one_process_with_an_unknown(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    uninterrupted = quick(*burgers(speed=dde.Variable(1.0)))
    data, nu = burgers(speed=dde.Variable(1.0))
    with pytest.raises(KeyboardInterrupt):
        quick(data, nu, checkpoint=tmp_path, callbacks=[At([5], interrupt)])
    resumed = quick(data, nu, checkpoint=tmp_path, resume=True)
    assert np.array_equal(resumed.predict(POINTS), uninterrupted.predict(POINTS))


def test_an_unknown_as_the_values_of_observations_is_trained():
    """The solution is 1 everywhere, so that is the level to be found."""
    nu = tal.Viscosity(0.01)
    level = dde.Variable(0.0)
    conditions = [dde.icbc.IC(line(), lambda x: 1, on), dde.icbc.PointSetBC(POINTS[::50], level)]
    data = time_pde(lambda x, u: residual(x, u, nu), conditions)
    quick(data, nu, settings=small(nu, 10, meshing=None))
    assert read(level) == pytest.approx(1, abs=0.02)


def test_an_unknown_in_a_feature_transform_is_refused():
    net = tal.LiftedFNN(line(), architecture=TINY)
    frequency = dde.Variable(1.0)
    net.apply_feature_transform(lambda x: xp.sin(frequency * x))
    with pytest.raises(tal.SetupError, match="feature transform reads a dde.Variable"):
        quick(*burgers(), net=net)


def test_a_condition_that_couples_points_is_refused():
    nu = tal.Viscosity(0.01)
    equal_to_the_mean = dde.icbc.PointSetOperatorBC(POINTS[::20], 0.0, lambda x, y, _: y - xp.mean(y))
    data = time_pde(lambda x, u: residual(x, u, nu), [equal_to_the_mean])
    with pytest.raises(tal.SetupError, match="PointSetOperatorBC.* couples points.*SOAP"):
        quick(data, nu)


def test_an_equation_that_couples_points_is_refused_and_not_estimated():
    nu = tal.Viscosity(0.01)
    data = time_pde(lambda x, u: residual(x, u, nu) + xp.mean(u))
    with pytest.raises(tal.SetupError, match="pde couples points"):
        quick(data, nu, optimizer="soap" if tf else "gauss-newton")
    stock = dde.Model(data, dde.nn.FNN([2, 4, 1], "tanh", "Glorot normal"))
    diagnosis = tal.diagnose(stock)
    assert diagnosis.error is None
    assert "couples points" in diagnosis.verdict


def test_a_viscosity_in_an_array_stays_current():
    nu = tal.Viscosity(0.01)
    multiples = nu * np.array([1.0, 2.0])
    data = time_pde(lambda x, u: residual(x, u, multiples[1] / 2))
    assert_solves_burgers(quick(data, nu))


@pytest.mark.parametrize("derive", [lambda nu: xp.sqrt(nu) ** 2, lambda nu: xp.constant(2.0) * nu / 2])
def test_a_viscosity_made_a_tensor_outside_pde_is_current_or_refused(derive):
    nu = tal.Viscosity(0.01)
    mu = derive(nu)
    data = time_pde(lambda x, u: residual(x, u, nu / 2) - mu / 2 * dde.grad.hessian(u, x))
    if tf is None:
        assert_solves_burgers(quick(data, nu))
    else:
        with pytest.raises(tal.SetupError, match="outside pde.*freezes"):
            quick(data, nu)


@pytest.mark.parametrize("box", [(0, 1, 0, 1e-5), (0, 1, 2020, 2021), (5e5, 5e5 + 100, 0, 1)])
def test_isclose_does_not_spread_a_condition_into_the_interior(box):
    """On a box that is small or far from the origin, DeepXDE takes points well inside to be on the boundary."""

    def faces(condition):
        return [(region.axis, region.side, region.share) for region in condition.regions]

    geometry = line(*box)
    conditions = [dde.icbc.IC(geometry, lambda x: 0, on), dde.icbc.DirichletBC(geometry, lambda x: 1, on)]
    data = time_pde(lambda x, u: residual(x, u, 0.1), conditions, geometry)
    initial, boundary = build_problem(data, 1).conditions
    assert faces(initial) == [(1, 0, 1)]
    assert faces(boundary) == [(0, 0, 1), (0, 1, 1)]


def test_a_domain_that_isclose_cannot_tell_from_its_ends_is_refused():
    with pytest.raises(tal.SetupError, match="t runs from 0.0 to 1e-06"):
        quick(*burgers(geometry=line(end=1e-6)))


def test_exclusions_are_kept_clear_and_later_anchors_are_used():
    unrestricted, _ = burgers()
    excluded = tal.LiftedPDE(unrestricted, tal.LiftedFNN(line())).batch[0][-5:]
    data, _ = burgers(exclusions=excluded)
    lifted = tal.LiftedPDE(data, tal.LiftedFNN(line()))
    distances = np.abs(lifted.batch[0][-5:] - excluded).max(axis=1)
    assert 0 < distances.min() < 1e-3

    data.add_anchors(np.array([[0.25, 0.75]], "float32"))
    points = lifted.train_next_batch()[0]
    assert points[-1].tolist() == [0.25, 0.75]


@only_tensorflow
def test_derivatives_by_tf_gradients():
    nu = tal.Viscosity(0.01)

    def pde(x, u):
        gradient = tf.gradients(u, x)[0]
        u_x = gradient[:, :1]
        u_t = gradient[:, 1:]
        u_xx = tf.gradients(u_x, x)[0][:, :1]
        return u_t + u * u_x - nu * u_xx

    assert_solves_burgers(quick(time_pde(pde), nu))
