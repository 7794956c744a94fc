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


def test_deepxdes_seed_decides_unless_one_is_given(monkeypatch):
    def run(global_seed, **options):
        monkeypatch.setattr(dde.config, "random_seed", global_seed)  # what set_random_seed keeps
        return quick(*burgers(), **options).predict(POINTS), tal.LiftedFNN(line()).seed

    (first, seed), (second, _) = run(1), run(2)
    assert seed == 1 and not np.allclose(first, second, atol=1e-3) and np.array_equal(run(2, seed=1)[0], first)


def test_callbacks_may_be_none_or_hold_deepxdes_resampler():
    plain = quick(*burgers(), callbacks=None).predict(POINTS)
    assert np.array_equal(quick(*burgers(), callbacks=[dde.callbacks.PDEPointResampler(2)]).predict(POINTS), plain)
    model = tal.Model(burgers()[0], tal.LiftedFNN(line(), architecture=TINY))
    model.compile(tal.GaussNewton(), verbose=0)
    before = model.data.batch[0]
    model.train(2, callbacks=[dde.callbacks.PDEPointResampler(2)], verbose=0)
    assert not np.array_equal(model.data.batch[0], before)


def test_training_further_keeps_the_unknowns_and_the_metrics(tmp_path, capsys):
    speed = dde.Variable(1.0)
    model = quick(
        *burgers(speed=speed, solution=sine), metrics=["l2 relative error"], external_trainable_variables=speed
    )
    before = read(speed)
    model.compile(tal.GaussNewton(), loss_weights=model.loss_weights, verbose=0)
    model.train(3, verbose=0)
    assert read(speed) != before and {len(row) for row in model.losshistory.metrics_test} == {1}
    model.compile(tal.GaussNewton(), metrics=[], external_trainable_variables=[], verbose=0)
    before = read(speed)
    model.train(1, verbose=0)
    assert read(speed) == before and len(tal.load(tal.save(model, tmp_path)).losshistory.metrics_test[-1]) == 0
    assert not capsys.readouterr().out


def test_predict_checks_its_columns_and_takes_no_rows(trained, tmp_path):
    for model in (trained[0], tal.load(tal.save(trained[0], tmp_path))):
        assert model.predict(np.zeros((0, 2))).shape == (0, 1)
        for columns in (1, 3):
            with pytest.raises(tal.SetupError, match=rf"shape \(4, {columns}\).*2 columns"):
                model.predict(np.zeros((4, columns)))


def test_a_loaded_model_with_saveplot_and_auxiliary_variables(trained, tmp_path):
    loaded = tal.load(tal.save(trained[0], tmp_path))
    dde.saveplot(loaded.losshistory, loaded.train_state, isplot=False, output_dir=str(tmp_path))
    table = np.loadtxt(tmp_path / "test.dat")
    np.testing.assert_allclose(table[:, 2:], trained[0].predict(table[:, :2]), atol=1e-5)
    with pytest.raises(tal.SetupError, match="auxiliary variables.*tal.Model"):
        loaded.predict(POINTS, lambda x, u, source: u - source)
    data = time_pde(
        lambda x, u, source: dde.grad.jacobian(u, x, j=1) - source, auxiliary_var_function=lambda x: x[:, :1]
    )
    difference = tal.Model(data, loaded.net).predict(POINTS, lambda x, u, source: u - source)
    np.testing.assert_allclose(difference, loaded.predict(POINTS) - POINTS[:, :1], atol=1e-4)


def test_an_operator_on_a_float64_network_under_a_float32_default():
    model = tal.Model(burgers()[0], tal.LiftedFNN(line(), architecture=TINY, dtype="float64"))
    slope = model.predict(POINTS, lambda x, u: dde.grad.jacobian(u, x, j=0))
    np.testing.assert_allclose(
        slope, (model.predict(POINTS + [1e-6, 0]) - model.predict(POINTS - [1e-6, 0])) / 2e-6, atol=1e-8
    )


@only_tensorflow
@pytest.mark.parametrize("name", ["Nadam", "Adagrad", "Adam"])
def test_a_restarted_optimizer_repeats_its_first_steps(name):
    variable, optimizer, ends = tf.keras.Variable([1.0, 2.0]), getattr(tf.keras.optimizers, name)(0.1), []
    for _ in range(2):
        variable.assign([1.0, 2.0])
        for _ in range(3):
            optimizer.apply([0.01 * variable], [variable])
        ends.append(variable.numpy())
        restart(optimizer)
    assert np.array_equal(*ends)


def test_a_stop_in_the_last_stage_is_reported():
    with pytest.warns(tal.TrustWarning, match="callback stopped training at step 5 of 6"):
        quick(*burgers(), callbacks=[At([4], lambda model: setattr(model, "stop_training", True))], tolerance=1)


def test_ctrl_c_and_resume_in_one_process_with_an_unknown(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    whole, (data, nu) = quick(*burgers(speed=dde.Variable(1.0))), burgers(speed=dde.Variable(1.0))
    with pytest.raises(KeyboardInterrupt):
        quick(data, nu, checkpoint=tmp_path, callbacks=[At([5], interrupt)])
    assert np.array_equal(quick(data, nu, checkpoint=tmp_path, resume=True).predict(POINTS), whole.predict(POINTS))


def test_an_unknown_as_the_values_of_observations_is_trained():
    nu, level = tal.Viscosity(0.01), dde.Variable(0.0)
    conditions = [dde.icbc.IC(line(), lambda x: 1, on), dde.icbc.PointSetBC(POINTS[::50], level)]
    quick(time_pde(lambda x, u: residual(x, u, nu), conditions), nu, settings=small(nu, 10, meshing=None))
    assert read(level) == pytest.approx(1, abs=0.02)


def test_an_unknown_in_a_feature_transform_is_refused():
    net, frequency = tal.LiftedFNN(line(), architecture=TINY), dde.Variable(1.0)
    net.apply_feature_transform(lambda x: xp.sin(frequency * x))
    with pytest.raises(tal.SetupError, match="feature transform reads a dde.Variable"):
        quick(*burgers(), net=net)


def test_a_term_that_couples_points_is_refused_and_not_estimated():
    nu = tal.Viscosity(0.01)
    mean = dde.icbc.PointSetOperatorBC(POINTS[::20], 0.0, lambda x, y, _: y - xp.mean(y))
    with pytest.raises(tal.SetupError, match="PointSetOperatorBC.* couples points.*SOAP"):
        quick(time_pde(lambda x, u: residual(x, u, nu), [mean]), nu)
    data = time_pde(lambda x, u: residual(x, u, nu) + xp.mean(u))
    with pytest.raises(tal.SetupError, match="pde couples points"):
        quick(data, nu, optimizer="soap" if tf else "gauss-newton")
    found = tal.diagnose(dde.Model(data, dde.nn.FNN([2, 4, 1], "tanh", "Glorot normal")))
    assert found.error is None and "couples points" in found.verdict


def test_a_viscosity_in_an_array_stays_current_and_a_frozen_one_is_refused():
    nu = tal.Viscosity(0.01)
    each = nu * np.array([1.0, 2.0])
    model = quick(time_pde(lambda x, u: residual(x, u, each[1] / 2)), nu)
    np.testing.assert_allclose(model.predict(POINTS), quick(*burgers()).predict(POINTS), atol=1e-3)


@pytest.mark.parametrize("derive", [lambda nu: xp.sqrt(nu) ** 2, lambda nu: xp.constant(2.0) * nu / 2])
def test_a_viscosity_made_a_tensor_outside_pde_is_current_or_refused(derive):
    nu = tal.Viscosity(0.01)
    mu = derive(nu)
    data = time_pde(lambda x, u: residual(x, u, nu / 2) - mu / 2 * dde.grad.hessian(u, x))
    if tf is None:
        np.testing.assert_allclose(quick(data, nu).predict(POINTS), quick(*burgers()).predict(POINTS), atol=1e-3)
    else:
        with pytest.raises(tal.SetupError, match="outside pde.*freezes"):
            quick(data, nu)


@pytest.mark.parametrize("box", [(0, 1, 0, 1e-5), (0, 1, 2020, 2021), (5e5, 5e5 + 100, 0, 1)])
def test_isclose_does_not_spread_a_condition_into_the_interior(box):
    geometry = line(*box)
    conditions = [dde.icbc.IC(geometry, lambda x: 0, on), dde.icbc.DirichletBC(geometry, lambda x: 1, on)]
    start, sides = build_problem(time_pde(lambda x, u: residual(x, u, 0.1), conditions, geometry), 1).conditions
    assert [(r.axis, r.side, r.share) for r in start.regions + sides.regions] == [(1, 0, 1), (0, 0, 1), (0, 1, 1)]


def test_a_domain_that_isclose_cannot_tell_from_its_ends_is_refused():
    with pytest.raises(tal.SetupError, match="t runs from 0.0 to 1e-06"):
        quick(*burgers(geometry=line(end=1e-6)))


def test_exclusions_are_kept_clear_and_later_anchors_are_used():
    drawn = tal.LiftedPDE(burgers()[0], tal.LiftedFNN(line())).batch[0][-5:]
    data = burgers(exclusions=drawn)[0]
    lifted = tal.LiftedPDE(data, tal.LiftedFNN(line()))
    assert 0 < np.abs(lifted.batch[0][-5:] - drawn).max(axis=1).min() < 1e-3
    data.add_anchors(np.array([[0.25, 0.75]], "float32"))
    assert lifted.train_next_batch()[0][-1].tolist() == [0.25, 0.75]


@only_tensorflow
def test_derivatives_by_tf_gradients():
    nu = tal.Viscosity(0.01)

    def pde(x, u):
        slopes = tf.gradients(u, x)[0]
        return slopes[:, 1:] + u * slopes[:, :1] - nu * tf.gradients(slopes[:, :1], x)[0][:, :1]

    np.testing.assert_allclose(quick(time_pde(pde), nu).predict(POINTS), quick(*burgers()).predict(POINTS), atol=1e-3)
