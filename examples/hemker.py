"""Hemker's problem: a hot cylinder in a quick flow, with a thin layer on its front and a long wake."""

import deepxde as dde

import tal_deepxde as tal


def solve(**options):
    def pde(x, u):
        laplacian = dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1)
        return dde.grad.jacobian(u, x, j=0) - 1e-3 * laplacian

    cylinder = dde.geometry.Disk([0, 0], 1)
    channel = dde.geometry.Rectangle([-3, -3], [9, 3]) - cylinder

    def on_cylinder(x, on):
        return on and cylinder.on_boundary(x)

    def at_inlet(x, on):
        return on and dde.utils.isclose(x[0], -3)

    def elsewhere(x, on):
        return on and not on_cylinder(x, on) and not at_inlet(x, on)

    conditions = [
        dde.icbc.DirichletBC(channel, lambda x: 1, on_cylinder),
        dde.icbc.DirichletBC(channel, lambda x: 0, at_inlet),
        dde.icbc.NeumannBC(channel, lambda x: 0, elsewhere),
    ]
    data = dde.data.PDE(channel, pde, conditions, num_domain=2000, num_boundary=400)
    return tal.solve(data, **{"tolerance": 2e-3} | options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "hemker.png")
