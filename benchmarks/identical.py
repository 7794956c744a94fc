"""A check that a change to the code changes no result, bit for bit.

    python -m benchmarks.identical record FOLDER [RUN ...]     before the change
    python -m benchmarks.identical compare FOLDER [RUN ...]    after it

The runs are those of `short_runs.py`. The last digits depend on the processor, the backend and the libraries'
versions, so a record holds only on the machine that made it.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter

import deepxde as dde
import numpy as np

import tal_deepxde as tal

from .short_runs import SHORT_RUNS


def results_of(name: str) -> dict[str, np.ndarray]:
    """Make one run. Returns its predictions, its counts, its estimated error and every array of its saved model."""
    np.random.seed(0)  # noqa: NPY002 - DeepXDE draws its points from the global generator.
    run = SHORT_RUNS[name]()
    model = tal.solve(run.data, verbose=False, **run.options)
    results = {
        "predictions": model.predict(run.data.train_x_all),
        "steps": np.array(model.train_state.step),
        "work": np.array(model.work),
        "losses": np.concatenate(model.losshistory.loss_train),
        "error": np.array(model.diagnosis.error or ()),
        "residual": np.array(model.diagnosis.residual),
    }
    with tempfile.TemporaryDirectory() as folder, np.load(tal.save(model, folder)) as saved:
        results.update({f"saved {key}": saved[key] for key in saved if key != "header"})
    return results


def differences(results: dict[str, np.ndarray], path: Path) -> list[str]:
    """The names of the arrays that are not the recorded ones."""
    with np.load(path) as recorded:
        missing = set(results).symmetric_difference(recorded)
        changed = [key for key in recorded if key in results and results[key].tobytes() != recorded[key].tobytes()]
    return [*changed, *sorted(missing)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("runs", nargs="*", help=f"by default all: {', '.join(SHORT_RUNS)}")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    failed = False
    for name in arguments.runs or SHORT_RUNS:
        path = arguments.folder / dde.backend.backend_name / f"{name}.npz"
        if arguments.command == "record" and path.exists():
            parser.error(f"{path} exists. Delete it, or choose another folder.")
        start = perf_counter()
        results = results_of(name)
        if arguments.command == "record":
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, **results)
            verdict = "recorded"
        else:
            changed = differences(results, path)
            failed = failed or bool(changed)
            verdict = f"DIFFERS in {', '.join(changed[:6])}" if changed else "identical"
        print(f"{name}: {verdict} ({results['steps']} steps, {perf_counter() - start:.0f} s)", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
