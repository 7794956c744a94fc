"""The `tal-deepxde` command. TensorFlow is loaded only once the arguments are known to be right."""

import argparse
import gc
import io
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from .. import __version__
from ..errors import SetupError, StorageError, TrainingError, require_choice, require_count
from . import machine, options, registry
from .benchmark import Run
from .tracking import folders, provenance
from .tracking.schema import Result


def _say(text: object) -> None:
    """Print a message on standard error, so that standard output holds only the tables."""
    print(text, file=sys.stderr, flush=True)


def _make(run: Run, folder: Path, args: argparse.Namespace) -> Result:
    """Make one run, and print its errors and times."""
    if args.overwrite:
        provenance.own_code(run)  # before it is imported
        # A mistyped name must not cost the old run.
        registry.find("problem", run.problem)
        registry.find("method", run.method)
        for name in folders.OWN_FILES:
            (folder / name).unlink(missing_ok=True)
    folders.claim(run, folder, args.resume)
    from .runner import execute
    from .tracking import markup, tables

    result = execute(run, folder, resume=args.resume, verbose=True, say=_say)
    errors = tables.summary([result])[["variable", "error", "paper's scoring", "paper", "floor", "true", "estimated"]]
    print(markup.as_text(errors.dropna(axis=1, how="all")))
    print("seconds: " + ", ".join(f"{name} {value:.1f}" for name, value in result["seconds"].items()))
    print(f"The result, model and plots are in {folder}")
    return result


def _run(args: argparse.Namespace) -> int:
    """`tal-deepxde run`: make a run, or one for each problem of a group, and perhaps another method's beside it."""
    choices = args.preset, args.seed, args.iterations, args.tolerance, args.seconds
    runs = [registry.check(Run(problem, args.method, *choices)) for problem in registry.problems_in([args.problem])]
    if args.beside is not None:
        registry.require_modules([registry.check(replace(runs[0], method=args.beside))])
    from .tracking.results import seconds_with_diagnosis

    is_one_run = len(runs) == 1 and args.beside is None
    machine.configure(args.threads)

    def folder_of(run: Run) -> Path:
        return args.out if args.out and is_one_run else (args.out or Path("results")) / run.name

    results = []
    for run in runs:
        results.append(_make(run, folder_of(run), args))
        if args.beside is not None:
            seconds = math.ceil(seconds_with_diagnosis(results[-1]))
            beside = replace(run, method=args.beside, iterations=None, seconds=float(seconds))
            results.append(_make(beside, folder_of(beside), args))
    if args.problem in registry.GROUPS:
        from .tracking import markup, pinnacle

        print(markup.as_text(pinnacle.table(results)))
    return 0


def _sweep(args: argparse.Namespace) -> int:
    """`tal-deepxde sweep`: make many runs, and print their table and the verdict on them."""
    runs = options.selected_runs(args)
    options.check_placement(args)
    gating = options.Gating(args)
    from .sweep import sweep
    from .tracking import markup, tables

    out = args.out or Path("results")
    made = sweep(runs, out, workers=args.workers, scheduler=args.scheduler, threads=args.threads, say=_say)
    print(markup.as_text(tables.summary(made)))
    verdict = gating.conclude(made)
    print(verdict.text)
    return int(not verdict.passed)


def _compare(args: argparse.Namespace) -> int:
    """`tal-deepxde compare`: hold stored results against a baseline, or record them in it."""
    verdict = options.Gating(args).conclude(folders.read_all(args.results))
    print(verdict.text)
    return int(not verdict.passed)


def _report(args: argparse.Namespace) -> int:
    """`tal-deepxde report`: write the report of stored results, and print its path."""
    from .reporting.report import write_report

    beside_the_results = args.results if args.results.is_dir() else args.results.parent
    out = args.out or beside_the_results
    print(write_report(folders.read_all(args.results), out, folders.read_superseded(args.results)))
    return 0


def _study(args: argparse.Namespace) -> int:
    """`tal-deepxde study`: make a study, and print its table."""
    require_choice("study", args.name, registry.STUDIES)
    for seed in args.seeds:
        registry.check(Run(registry.PAPER_PROBLEMS[0], "tal", args.preset, seed, args.iterations))
    machine.configure(args.threads)
    from .studies import Request, make_study
    from .tracking import markup

    request = Request(args.preset, tuple(args.seeds), args.iterations, args.out)
    print(markup.as_text(make_study(args.name, request, overwrite=args.overwrite)))
    print(f"The table and figure are in {args.out / 'studies'}")
    return 0


def _add_run_options(run: argparse.ArgumentParser) -> None:
    add = run.add_argument
    add("problem", help=options.problem_names())
    add("--method", default="tal", help=f"{', '.join(registry.targets('method'))}, or module:attribute (default: tal)")
    add("--beside", metavar="METHOD", help="then run this method too, for as many seconds as the first took")
    add("--preset", default="fast", help=f"{', '.join(registry.PRESETS)} (default: fast)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--tolerance", type=float, metavar="E", help="the error to reach (default: the problem's own, or 5e-3)")
    options.add_budgets(add)
    add("--out", type=Path, metavar="DIR", help="the run's folder, or that of several runs' (default: in results/)")
    add("--threads", type=int, metavar="N", help="default: every core")
    again = run.add_mutually_exclusive_group()
    again.add_argument("--resume", action="store_true", help="continue a stopped run from its checkpoint")
    again.add_argument("--overwrite", action="store_true", help="replace the run in DIR")


def _add_study_options(study: argparse.ArgumentParser) -> None:
    add = study.add_argument
    add("name", help=", ".join(registry.STUDIES))
    add("--preset", default="fast", help=f"{', '.join(registry.PRESETS)} (default: fast)")
    add("--seeds", **options.listing(int), default=[0], help="default: 0")
    add("--iterations", type=int, metavar="N", help="scale every budget to N solution steps")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--threads", type=int, metavar="N", help="default: every core")
    add("--overwrite", action="store_true", help="replace this study's table and figure")


def build_parser() -> argparse.ArgumentParser:
    """The parser of the command line. It leaves the function of the chosen command in `function`."""
    parser = argparse.ArgumentParser(prog="tal-deepxde", description="Benchmarks of TAL-PINN on problems with shocks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, function: Callable[[argparse.Namespace], int], text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text)
        command.set_defaults(function=function)
        return command

    run = add_command("run", _run, "train one problem, score it, and write result.json, the model and plots")
    _add_run_options(run)

    sweep = add_command("sweep", _sweep, "make every run of problems x methods x seeds that today's code has not made")
    options.add_selection(sweep.add_argument)
    options.add_gating(sweep.add_argument)

    results = "a result file, or a folder with results in it"
    compare = add_command("compare", _compare, "exit with 1 unless results are as good and as cheap as a baseline")
    compare.add_argument("results", type=Path, help=results)
    compare.add_argument("baseline", help="a baseline CSV, a folder of results, or the word 'paper'")
    options.add_gating(compare.add_argument)

    report = add_command("report", _report, "write an HTML page, its tables for a paper, and its figures as PDF")
    report.add_argument("results", type=Path, help=results)
    report.add_argument("--out", type=Path, metavar="DIR", help="default: beside the results")

    study = add_command("study", _study, "reproduce one of the paper's studies, or one of ours")
    _add_study_options(study)
    return parser


def command() -> int:
    """Run `main` in a process of its own, which can spare itself two seconds of looking for garbage in TensorFlow."""
    gc.set_threshold(10_000)  # With far more, cycles that hold large tensors would fill the memory.
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name such as ρ must not crash a console that lacks the letter.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Carry out a command line, by default that of this process.

    Returns:
        The exit status: 0 for success, 1 if the gate failed, 2 for an error, and 130 after an interrupt.
    """
    args = build_parser().parse_args(argv)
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
