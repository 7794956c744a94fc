"""Writes this folder's files, with the release that is on PYTHONPATH. They are kept, and never written again.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/write.py tests/released/v2 windows fit

v1 is from commit 9265663, with the runs burgers and system. v2 is from 48b536c, with windows and fit.
v3 is from e4a30fd, with walls, family, rate and stopped. Its weights from `model.save` were added by a second call,
with `--weights` in place of the runs, under each backend. Only the latest release's interface.json is kept.
"""

import json
import sys
from contextlib import suppress
from pathlib import Path

import deepxde as dde
import runs
from interface import interface

import tal_deepxde as tal
from tal_deepxde.storage.checkpoints import Checkpoint
from tal_deepxde.suite.cli import main


class Interrupt(dde.callbacks.Callback):
    def __init__(self, step):
        super().__init__()
        self.step = step

    def on_epoch_end(self):
        if self.model.train_state.step >= self.step:
            raise KeyboardInterrupt


def write(folder, names):
    expected, Checkpoint.interval = {}, 0
    for name in names:
        run = getattr(runs, name)
        tal.save(model := run(), folder / name)
        expected[name] = model.predict(runs.POINTS).tolist()
        with suppress(KeyboardInterrupt):
            run(checkpoint=folder / name, callbacks=[Interrupt(0.6 * model.train_state.step)])
    main(["run", "burgers-stationary", "--preset", "smoke", "--out", str(folder / "run")])
    main(["compare", str(folder / "run"), str(folder / "baseline.csv"), "--update"])
    for path in [*(folder / "run").glob("*.png"), folder / "run/model.npz"]:
        path.unlink()
    (folder / "predictions.json").write_text(json.dumps(expected) + "\n")
    (folder / "interface.json").write_text(json.dumps(interface()).replace(']], "', ']],\n"') + "\n")


def write_weights(folder):
    model = tal.load(folder / "walls")
    model.compile("adam", lr=1e-3, verbose=0)
    model.save(str(folder / "walls/weights"))


if __name__ == "__main__":
    if sys.argv[2:] == ["--weights"]:
        write_weights(Path(sys.argv[1]))
    else:
        write(Path(sys.argv[1]), sys.argv[2:])
