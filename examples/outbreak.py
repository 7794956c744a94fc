"""A fit of ODEs from a poor guess: an epidemic's rates of infection and recovery, from daily counts of the sick."""

import deepxde as dde
import numpy as np
from scipy.integrate import solve_ivp

import tal_deepxde as tal

PEOPLE = 800
TRUE_RATES = 1.7, 0.45  # a day


def changes(susceptible, infected, infection_rate, recovery_rate):
    infections = infection_rate * susceptible * infected / PEOPLE
    return -infections, infections - recovery_rate * infected


def solve(**options):
    """Fit the rates and return the trained model. `options` are passed to `tal.solve`."""
    infection_rate = dde.Variable(0.3)
    recovery_rate = dde.Variable(2.0)

    def ode(t, y):
        rates = changes(y[:, 0:1], y[:, 1:2], infection_rate, recovery_rate)
        return [dde.grad.jacobian(y, t, i=k) - rate for k, rate in enumerate(rates)]

    days = np.arange(1.0, 21)
    truth = solve_ivp(lambda t, y: changes(*y, *TRUE_RATES), (0, 20), [PEOPLE - 3, 3], t_eval=days, rtol=1e-9)
    counts = truth.y[1] + np.random.default_rng(0).normal(0, 5, len(days))

    span = dde.geometry.TimeDomain(0, 20)
    conditions = [
        dde.icbc.IC(span, lambda t: PEOPLE - 3, lambda t, on_initial: on_initial, component=0),
        dde.icbc.IC(span, lambda t: 3, lambda t, on_initial: on_initial, component=1),
        dde.icbc.PointSetBC(days[:, None], counts[:, None], component=1),
    ]
    return tal.solve(dde.data.PDE(span, ode, conditions, 200, 2), **options)


if __name__ == "__main__":
    model = solve()
    print(tal.uncertainty(model))
    tal.plot(model, "outbreak.png")
