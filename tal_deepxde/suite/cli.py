"""The `tal-deepxde` command. TensorFlow is loaded only once the arguments are known to be right."""

import argparse
import gc
import sys
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from .. import __version__
from ..errors import SetupError, StorageError, TrainingError, require_choice, require_count
from . import machine, registry
from .benchmark import Run
from .tracking import results


def _say(text: object) -> None:
    print(text, file=sys.stderr, flush=True)


def _run(args: argparse.Namespace) -> int:
    run = registry.check(Run(args.problem, args.method, args.preset, args.seed, args.iterations, args.tolerance))
    folder = args.out or Path("results") / run.name
    machine.configure(args.threads)
    if args.overwrite:
        for kind in ("problem", "method"):  # A mistyped name must not cost the old run.
            registry.find(kind, getattr(run, kind))
        for name in results.OWN_FILES:
            (folder / name).unlink(missing_ok=True)
    results.claim(folder, args.resume)
    from .runner import execute
    from .tracking import tables

    result = execute(run, folder, resume=args.resume, verbose=True, say=_say)
    errors = tables.summary([result])[["variable", "error", "paper", "floor", "true", "estimated"]]
    print(tables.as_text(errors.dropna(axis=1, how="all")))
    print("seconds: " + ", ".join(f"{name} {value:.1f}" for name, value in result["seconds"].items()))
    print(f"The result, model and plots are in {folder}")
    return 0


def _sweep(args: argparse.Namespace) -> int:
    from .sweep import sweep
    from .tracking import tables

    runs = [
        Run(p, m, args.preset, s, args.iterations, tolerance)
        for p, m, tolerance, s in product(args.problems, args.methods, args.tolerance, args.seeds)
    ]
    made = sweep(runs, args.out, workers=args.workers, scheduler=args.scheduler, say=_say)
    print(tables.as_text(tables.summary(made)))
    return int(any(result["status"] != "ok" for result in made))


def _compare(args: argparse.Namespace) -> int:
    from .tracking import baseline
    from .tracking.gate import compare

    runs = results.read_all(args.results)
    if args.update:
        print(f"Wrote {baseline.update(Path(args.baseline), runs)} rows to {args.baseline}")
        return 0
    print(outcome := compare(runs, baseline.read(args.baseline), runtime=not args.no_runtime))
    return int(not outcome.passed)


def _report(args: argparse.Namespace) -> int:
    from .reporting.report import write_report

    runs = results.read_all(args.results)
    print(write_report(runs, args.out or (args.results if args.results.is_dir() else args.results.parent)))
    return 0


def _study(args: argparse.Namespace) -> int:
    require_choice("study", args.name, registry.STUDIES)
    for seed in args.seeds:
        registry.check(Run(registry.PAPER_PROBLEMS[0], "tal", args.preset, seed, args.iterations))
    machine.configure(args.threads)
    from .studies import Request, make_study
    from .tracking import tables

    request = Request(args.preset, tuple(args.seeds), args.iterations, args.out)
    print(tables.as_text(make_study(args.name, request, overwrite=args.overwrite)))
    print(f"The table and figure are in {args.out / 'studies'}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tal-deepxde", description="Benchmarks of TAL-PINN on problems with shocks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    problems, methods = (f"{', '.join(registry.targets(kind))}, or module:attribute" for kind in ("problem", "method"))
    descriptions = {
        _run: "train one problem, score it, and write result.json, the model and plots",
        _sweep: "make every run of problems x methods x seeds that is not finished",
        _compare: "exit with 1 if results are less accurate or slower than a baseline",
        _report: "write an HTML page, and CSV and Markdown tables",
        _study: "reproduce one of the paper's studies, or one of ours",
    }
    made = [commands.add_parser(f.__name__[1:], help=text, description=text) for f, text in descriptions.items()]
    for command, function in zip(made, descriptions, strict=True):
        command.set_defaults(function=function)
    run, sweep, compare, report, study = made

    run.add_argument("problem", help=problems)
    run.add_argument("--method", default="tal", help=f"{methods} (default: tal)")
    run.add_argument("--seed", type=int, default=0, help="default: 0")
    run.add_argument("--out", type=Path, metavar="DIR", help="default: a folder named for the run, in results/")
    again = run.add_mutually_exclusive_group()
    again.add_argument("--resume", action="store_true", help="continue a stopped run from its checkpoint")
    again.add_argument("--overwrite", action="store_true", help="replace the run in DIR")

    sweep.add_argument(
        "--problems", nargs="+", default=registry.PAPER_PROBLEMS, help=f"{problems} (default: the first five)"
    )
    sweep.add_argument("--methods", nargs="+", default=["tal"], help=f"{methods} (default: tal)")
    reach = "the error to reach (default: the problem's own, or 5e-3)"
    run.add_argument("--tolerance", type=float, metavar="E", help=reach)
    sweep.add_argument("--tolerance", nargs="+", type=float, default=[None], metavar="E", help=reach)
    where = sweep.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    study.add_argument("name", help=", ".join(registry.STUDIES))
    study.add_argument("--overwrite", action="store_true", help="replace this study's table and figure")
    for command in (run, sweep, study):
        command.add_argument("--preset", default="fast", help=f"{', '.join(registry.PRESETS)} (default: fast)")
        command.add_argument("--iterations", type=int, metavar="N", help="scale every budget to N solution steps")
    for command in (sweep, study):
        command.add_argument("--seeds", nargs="+", type=int, default=[0], help="default: 0")
        command.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    for command in (run, study):
        command.add_argument("--threads", type=int, metavar="N", help="default: every core")

    for command in (compare, report):
        command.add_argument("results", type=Path, help="a result file, or a folder with results in it")
    compare.add_argument("baseline", help="a baseline CSV, a folder of results, or the word 'paper'")
    compare.add_argument("--no-runtime", action="store_true", help="judge accuracy only")
    compare.add_argument("--update", action="store_true", help="write these results into the baseline CSV instead")
    report.add_argument("--out", type=Path, metavar="DIR", help="default: beside the results")
    return parser


def command() -> int:
    """`main` in a process of its own, which can spare itself two seconds of looking for garbage in TensorFlow."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        if getattr(args, "threads", None) is not None:
            require_count("--threads", args.threads, most=4096)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
            return int(args.function(args))
    except (SetupError, StorageError, TrainingError, ImportError, OSError, FloatingPointError) as error:
        _say(f"tal-deepxde: {error}")
        return 2
    except KeyboardInterrupt:
        _say("Stopped. `run --resume`, or the same `sweep`, continues from the last checkpoint.")
        return 130
