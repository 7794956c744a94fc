"""The method: a small network with sine activations, trained by Adam."""

import deepxde as dde

from tal_deepxde.suite.benchmark import Outcome, Task
from tal_deepxde.suite.seeding import seed_weights

HIDDEN = [16, 16]
LEARNING_RATE = 1e-2
STEPS = 300


def solve(task: Task) -> Outcome:
    problem = task.problem
    points = problem.points
    columns = points.shape[-1]
    net = dde.nn.FNN([columns, *HIDDEN, len(problem.variables)], "sin", "Glorot normal")
    model = dde.Model(problem.data(problem.viscosity), seed_weights(net, task.run.seed))
    model.compile("adam", lr=LEARNING_RATE, verbose=0)
    # With a budget in seconds, the callbacks end the training.
    steps = 10**9 if task.run.seconds else task.run.iterations or STEPS
    model.train(steps, callbacks=task.callbacks, verbose=0)
    prediction = model.predict(points.reshape(-1, columns)).reshape(*points.shape[:-1], -1)
    return Outcome(prediction, settings={"hidden": HIDDEN}, iterations=model.train_state.step, model=model)
