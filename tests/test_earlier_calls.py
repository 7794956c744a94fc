"""What a script did with `dde.grad` before a solve does not change how its equation is read."""

import numpy as np

from tal_deepxde.backend import dde
from tal_deepxde.solver.preparation import ProblemArguments, prepare

from .framework import xp


def inviscid_burgers():
    def pde(x, u):
        return dde.grad.jacobian(u, x, j=1) + dde.grad.jacobian(u**2 / 2, x, j=0)

    domain = dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 1), dde.geometry.TimeDomain(0, 1))
    conditions = [
        dde.icbc.DirichletBC(domain, lambda x: 0, lambda x, on: on),
        dde.icbc.IC(domain, lambda x: -np.sin(np.pi * x[:, :1]), lambda x, on: on),
    ]
    return dde.data.TimePDE(domain, pde, conditions, num_domain=50, num_boundary=10, num_initial=10)


def test_derivatives_that_a_stock_model_took_do_not_stop_an_equation_from_being_traced():
    data = inviscid_burgers()
    _, alone = prepare(ProblemArguments(data, 5e-3))

    stock = dde.Model(data, dde.nn.FNN([2, 4, 1], "tanh", "Glorot normal"))
    stock.compile("adam", lr=1e-3, verbose=0)
    stock.predict(data.train_x[:3], operator=lambda x, u: dde.grad.jacobian(xp.sin(u), x, j=0))
    solver, afterwards = prepare(ProblemArguments(data, 5e-3))

    assert solver.problem.written.traced.formulas is not None
    assert afterwards.origin == alone.origin
