"""Writes this folder's files, with the release that is on PYTHONPATH. They are kept, and never written again.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/write.py tests/released/v1
"""

import json
import sys
from contextlib import suppress
from pathlib import Path

import deepxde as dde
import runs
from interface import interface

import tal_deepxde as tal
from tal_deepxde.suite.cli import main


class Interrupt(dde.callbacks.Callback):
    def on_epoch_end(self):
        if self.model.train_state.step >= 0.6 * self.model.settings.iterations:
            raise KeyboardInterrupt


def write(folder):
    expected = {}
    for run in (runs.burgers, runs.system):
        with suppress(KeyboardInterrupt):
            run(checkpoint=folder / run.__name__, callbacks=[Interrupt()])
        tal.save(model := run(), folder / run.__name__)
        expected[run.__name__] = model.predict(runs.POINTS).tolist()
    main(["run", "burgers-stationary", "--preset", "smoke", "--out", str(folder / "run")])
    main(["compare", str(folder / "run"), str(folder / "baseline.csv"), "--update"])
    for path in [*(folder / "run").glob("*.png"), folder / "run/model.npz"]:
        path.unlink()
    (folder / "predictions.json").write_text(json.dumps(expected) + "\n")
    (folder / "interface.json").write_text(json.dumps(interface()).replace(']], "', ']],\n"') + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
