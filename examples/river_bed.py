"""An unknown function: the bed under a shallow flow, from noisy readings of the water's surface.

The bed is a third output, and the row b_t = 0 makes it depend on x alone.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal
from tal_deepxde.solutions.differences import End, resolved

G, VISCOSITY, LEVEL, DISCHARGE, END = 9.81, 0.05, 1.0, 1.5, 2.0


def true_bed(x):
    return 0.2 * np.exp(-((x - 5) ** 2))


def measure():
    """Simulated readings of the surface at 40 gauges and 20 times, with 2 mm of noise."""

    def terms(d, x, level, q):
        h = level - true_bed(x)
        return [d.x(q) - VISCOSITY * d.xx(level), d.x(q**2 / h) + G * h * d.x(level) - VISCOSITY * d.xx(q)]

    times, gauges = np.linspace(0.1, END, 20), np.linspace(0.125, 9.875, 40)
    ends = [(End(0, 1), End(1, 0, lambda t: LEVEL)), (End(1, 0, lambda t: DISCHARGE), End(0, 1))]
    x, states = resolved(terms, lambda x: [LEVEL + 0 * x, DISCHARGE + 0 * x], (0, 10), ends, times, 500, 1e-3)
    levels = np.concatenate([np.interp(gauges, x, level) for level, _ in states])
    points = np.column_stack([np.tile(gauges, len(times)), np.repeat(times, len(gauges))])
    return points, levels + np.random.default_rng(0).normal(0, 0.002, len(levels))


def solve(**options):
    nu, jacobian, hessian = tal.Viscosity(VISCOSITY), dde.grad.jacobian, dde.grad.hessian

    def pde(x, y):
        level, q, bed = y[:, 0:1], y[:, 1:2], y[:, 2:3]
        h = level - bed
        return [
            jacobian(level, x, j=1) + jacobian(q, x, j=0) - nu * hessian(level, x),
            jacobian(q, x, j=1) + jacobian(q**2 / h, x, j=0) + G * h * jacobian(level, x, j=0) - nu * hessian(q, x),
            jacobian(bed, x, j=1),
        ]

    def inlet(x, on):
        return on and dde.utils.isclose(x[0], 0)

    points, levels = measure()
    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 10), dde.geometry.TimeDomain(0, END))
    conditions = [
        dde.icbc.IC(geomtime, lambda x: LEVEL, lambda _, on: on, component=0),
        dde.icbc.IC(geomtime, lambda x: DISCHARGE, lambda _, on: on, component=1),
        dde.icbc.DirichletBC(geomtime, lambda x: DISCHARGE, inlet, component=1),
        dde.icbc.DirichletBC(geomtime, lambda x: LEVEL, lambda x, on: on and not inlet(x, on), component=0),
        dde.icbc.DirichletBC(geomtime, lambda x: 0, inlet, component=2),  # the bed is surveyed at the inlet
        dde.icbc.PointSetBC(points, levels[:, None], component=0),
    ]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, outputs=3, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    crest = [[5.0, 1.0]]
    print(f"The crest is {model.predict(crest)[0, 2]:.3f} ± {tal.uncertainty(model).band(crest)[0, 2]:.3f} m high.")
    tal.plot(model, "river_bed.png", names=["level", "discharge", "bed"])
