"""The format of result.json, as types. docs/formats.md describes it for users, with what earlier versions lack."""

from collections.abc import Mapping
from typing import Literal, Required, TypedDict

from ..machine import Hardware

ByVariable = dict[str, float]  # one figure for each output of a problem, by the output's name
Code = dict[str, str]  # the backend's name, and for each top-level package its digest, or for a library its version


class RunRecord(TypedDict):
    """The fields of a `Run`."""

    problem: str
    method: str
    preset: str
    seed: int
    iterations: int | None
    tolerance: float | None
    seconds: float | None


class Source(TypedDict, total=False):
    """Where the package that holds a method came from, as far as that is known."""

    package: str
    version: str
    commit: str
    committed: str  # the commit's date, in ISO 8601
    ancestors: int  # the number of commits up to this one, which orders those of the same second
    modified: bool  # whether the files differ from the commit's


class FittedUnknown(TypedDict):
    """An unknown of an inverse problem, as a method has fitted it."""

    value: float
    standard_error: float | None
    truth: float
    error: float  # relative, or absolute if the true value is zero


class StageRecord(TypedDict):
    """The figures of a stage of the continuation that the suite reads. The solver records more."""

    viscosity: float
    step: int  # the step at which the stage ended


class DiagnosisRecord(TypedDict, total=False):
    """The fields of a `Diagnosis` that the suite reads. The result holds them all."""

    error: list[float] | None  # the estimated error of each output
    problems: list[str]  # the reasons for distrust


class HistoryRow(TypedDict):
    """One point of a run's curve of errors."""

    step: int
    seconds: float
    viscosity: float | None
    loss: float | None
    errors: ByVariable
    memory_mb: float | None


class Sketch(TypedDict):
    """One profile of each output and a few lines of the mesh, from which a report draws without the model."""

    label: str  # where the profile is taken, such as "t = 1"
    dim: int  # the number of space axes
    x: list[float]
    prediction: list[list[float | None]]  # (outputs, len(x)), with None outside the shape
    exact: list[list[float | None]]  # likewise
    mesh: list[list[list[float]]] | None  # (lines, samples, 2), or None without an adaptive mesh


class Result(TypedDict, total=False):
    """The content of a result.json. A failed run has only the keys up to `cause`."""

    format: Required[str]
    format_version: Required[int]
    run: Required[RunRecord]
    command: Required[str]  # the command that repeats the run
    date: str
    source: Source
    code: Code
    status: Literal["ok", "failed"]
    cause: str  # of a failure

    # How good the answer is.
    definition: str  # a digest of the problem
    measure: str  # how `errors` are measured: `results.RELATIVE_L2` or `results.WORST_MEAN`
    errors: ByVariable  # the headline errors
    unknowns: dict[str, FittedUnknown]
    metrics: dict[str, ByVariable]  # further measures of the error, by name
    true_error: ByVariable | None  # the error that a tolerance speaks of
    band_holds: ByVariable | None  # the share of the test grid at which a fit's 95% band holds the exact solution
    floor: ByVariable | None  # the headline errors of the exact viscous solution

    # What it cost, and how it was made.
    work: float | None  # a count of the cost that does not depend on the machine
    viscosity: float | None
    iterations: int
    seconds: dict[str, float]  # by section, and then their "total"
    calibration: float  # the seconds that this machine took for a fixed workload
    memory_mb: float | None
    settings: Mapping[str, object]
    versions: dict[str, str]
    hardware: Hardware

    # What only our own models tell.
    trusted: bool | None
    diagnosis: DiagnosisRecord | None
    diagnosis_seconds: float | None
    windows: int  # the number of time slabs
    stages: list[StageRecord]

    # What the charts are drawn from.
    history: list[HistoryRow]
    sketch: Sketch


class RunRequest(Result):
    """The content of a .request file, which says that a run was asked for or begun. It has the keys up to `code`."""

    folder: str  # where the result is due, relative to the request
