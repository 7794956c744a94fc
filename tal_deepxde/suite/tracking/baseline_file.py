"""The baseline as a CSV file, which a spreadsheet may have saved, and to which users may have added columns."""

import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from charset_normalizer import from_bytes

from ...errors import StorageError
from ...files import write_text
from .grouping import Key
from .markup import for_spreadsheets
from .metrics import TRUSTED

VERSION = 2  # of the format that is written
PUBLISHED = "published"  # in place of a digest of the settings, for the paper's figures
COLUMNS = ["format_version", *Key._fields, "definition", "settings", "metric", "mean", "scatter", "seeds"]
_REQUIRED = [name for name in COLUMNS if name != "definition"]  # Version 1 has no digest of the problem.
# The columns that hold numbers, and of which type.
_NUMBERS: dict[str, type[float]] = {
    "format_version": int,
    "iterations": int,
    "mean": float,
    "scatter": float,
    "seeds": int,
}
_DELIMITERS = ",;\t|"  # those with which spreadsheets save
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]  # those in which spreadsheets save
Identity = tuple[Key, int | None, str]  # a row's group, seed and metric


def folded(text: str) -> str:
    """Text without what a spreadsheet or its user may change: the letter case and the spaces."""
    return " ".join(text.split()).casefold()


def folded_key(key: Key) -> Key:
    """A key whose names are `folded`."""
    return Key(folded(key.problem), folded(key.method), folded(key.preset), key.iterations)


@dataclass(frozen=True)
class Row:
    """One row of a baseline: a metric of one seed, or its mean over several.

    Attributes:
        key: The group of runs.
        seed: The seed, or None for the mean.
        metric: Its name, as `metrics.measure` gives it.
        definition: The digest of the problem. It may be empty.
        settings: The digest of the method's settings, or `PUBLISHED`.
        mean: The value.
        scatter: The standard deviation of the value's logarithm over the seeds.
        seeds: The number of seeds in the mean.
    """

    key: Key
    seed: int | None
    metric: str
    definition: str
    settings: str
    mean: float
    scatter: float = 0.0
    seeds: int = 1

    @property
    def name(self) -> str:
        """What the column `metric` holds."""
        return self.metric if self.seed is None else f"seed {self.seed} {self.metric}"

    @property
    def identity(self) -> Identity:
        """What makes two rows the same measurement."""
        return folded_key(self.key), self.seed, folded(self.metric)

    def has_problem_of(self, other: "Row") -> bool:
        """Whether the problem is the same, as far as both rows say."""
        return self.definition == other.definition or not (self.definition and other.definition)


def _cells(text: str, delimiter: str, width: int | None = None) -> pd.DataFrame:
    """Split CSV text into cells, each kept as the text that it is. Short rows are padded to `width`."""
    names = range(width) if width else None
    options = {"dtype": str, "keep_default_na": False, "skip_blank_lines": False, "skipinitialspace": True}
    return pd.read_csv(io.StringIO(text), sep=delimiter, header=None, names=names, **options).fillna("")


class BaselineFile:
    """A baseline's text as cells, so that an update changes only those that it records.

    Attributes:
        title: The lines above the header row.
        header: The columns' names, as they are written.
        cells: The cells of each line below the header row.
        places: For each of our columns, its index in a line.
        decimal_marks: Those that the file is seen to use.
        rows: The baseline's rows, by their index in `cells`.
    """

    def __init__(self, path: Path, text: str = ",".join(COLUMNS)) -> None:
        self.path = path
        lines = re.split(r"\r\n|\r|\n", text)
        headers = [i for i, line in enumerate(lines) if re.search("(?i)problem.*metric|metric.*problem", line)]
        if not headers:
            raise StorageError(f"{path} has no header row with the columns {', '.join(COLUMNS)}. Is it a baseline?")
        self.title = lines[: headers[0]]
        lines = lines[headers[0] :]
        self.delimiter = max(_DELIMITERS, key=lines[0].count)
        try:
            self.header = _cells(lines[0], self.delimiter).iloc[0].tolist()
            widest = len(self.header) + max(line.count(self.delimiter) for line in lines)
            self.cells = _cells("\n".join(lines), self.delimiter, widest).iloc[1:].to_numpy().tolist()
        except pd.errors.ParserError as error:
            raise StorageError(f"{path} is not a well-formed CSV file ({error}). Check its quotes.") from error
        names = [re.sub(r"[\s-]+", "_", folded(name)) for name in self.header]
        faulty = [name for name in COLUMNS if names.count(name) > 1 or (name in _REQUIRED and name not in names)]
        if faulty:
            raise StorageError(f"{path} lacks or repeats the columns {', '.join(faulty)}. Give each exactly once.")
        self.places = {name: names.index(name) for name in COLUMNS if name in names}
        self.decimal_marks = self._decimal_marks()
        self.rows = self._parse()

    @classmethod
    def read(cls, path: Path) -> "BaselineFile":
        """Read the file, in whichever encoding a spreadsheet has saved it."""
        try:
            text = from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS, threshold=1.0).best()
        except OSError as error:
            raise StorageError(f"Cannot read the baseline {path}: {error.strerror}. Check the path.") from error
        if text is None:
            raise StorageError(f"{path} is not text. Save it as CSV UTF-8.")
        return cls(path, str(text))

    def _decimal_marks(self) -> set[str]:
        """The decimal marks of those numbers that can only be fractions, such as 0,5 or 1,5e-3."""
        marks = set()
        for cells in self.cells:
            for name in ("mean", "scatter"):
                fraction = re.fullmatch(r"0([.,])\d+|\d([.,])\d+[eE].*", cells[self.places[name]].strip())
                if fraction:
                    marks.add(fraction[1] or fraction[2])
        return marks

    def _number(self, text: str, column: str, where: str) -> float:
        """The number in a cell. `where` names the line in a refusal."""
        kind = _NUMBERS[column]
        # 1,500 is a fraction only in a file whose plain fractions all have commas.
        grouped = re.fullmatch(r"[1-9]\d{0,2}(([., '])\d{3})+", text)
        if grouped and (kind is int or self.decimal_marks - {grouped[2]}):
            raise StorageError(f"{where}: {column} is {text!r}. Save it without thousands separators.")
        is_number = re.fullmatch(r"\+?\d*[.,]?\d+([eE][+-]?\d+)?", text)
        value = float(text.replace(",", ".")) if is_number else math.nan
        if not math.isfinite(value) or value != kind(value):
            raise StorageError(f"{where}: {column} is {text!r}. Give a plain, unrounded positive {kind.__name__}.")
        return value

    def _row(self, cells: list[str], where: str) -> Row:
        """The row that a line's cells hold. `where` names the line in a refusal."""
        if any(cells[len(self.header) :]):
            raise StorageError(f"{where} has more cells than the {len(self.header)} columns. Quote any decimal commas.")
        texts = {name: " ".join(cells[place].split()).removeprefix("'") for name, place in self.places.items()}
        empty = [name for name in _REQUIRED if not texts[name]]
        if empty:
            raise StorageError(f"{where} has no {', '.join(empty)}. Fill it in, or delete the row.")
        numbers = {name: self._number(texts[name], name, where) for name in _NUMBERS}
        if numbers["format_version"] > VERSION:
            raise StorageError(
                f"{where} has format {texts['format_version']}, newer than {VERSION}. Upgrade tal-deepxde."
            )
        of_seed = re.fullmatch(r"(?i)seed (\d+) (.+)", texts["metric"])
        metric = of_seed[2] if of_seed else texts["metric"]
        # A mean of zero is what a spreadsheet leaves of a small error shown with two decimals.
        never_zero = ["seeds"] if folded(metric) == TRUSTED else ["seeds", "mean"]
        for name in never_zero:
            if not numbers[name]:
                raise StorageError(f"{where}: {name} is {texts[name]!r}. Give a plain, unrounded positive number.")
        return Row(
            key=Key(texts["problem"], texts["method"], texts["preset"], int(numbers["iterations"])),
            seed=int(of_seed[1]) if of_seed else None,
            metric=metric,
            definition=folded(texts.get("definition", "")),
            settings=folded(texts["settings"]),
            mean=numbers["mean"],
            scatter=numbers["scatter"],
            seeds=int(numbers["seeds"]),
        )

    def _parse(self) -> dict[int, Row]:
        """The rows by their index in `cells`. A line with nothing in our columns is the user's own."""
        rows = {}
        seen = set()
        for index, cells in enumerate(self.cells):
            if not any(cells[place].strip() for place in self.places.values()):
                continue
            where = f"{self.path}, line {len(self.title) + index + 2}"
            row = self._row(cells, where)
            if row.identity in seen:
                raise StorageError(f"{where} repeats {row.name} of {row.key.label}. Keep one row.")
            seen.add(row.identity)
            rows[index] = row
        return rows

    def _texts(self, row: Row) -> dict[str, str]:
        """A row's cells, with the file's own decimal mark."""
        mark = "," if self.decimal_marks == {","} else "."
        texts = {name: for_spreadsheets(str(value)) for name, value in row.key._asdict().items()}
        return texts | {
            "format_version": str(VERSION),
            "definition": row.definition,
            "settings": row.settings,
            "metric": row.name,
            "mean": f"{row.mean:.4g}".replace(".", mark),
            "scatter": f"{row.scatter:.4g}".replace(".", mark),
            "seeds": str(row.seeds),
        }

    def write(self, recorded: Iterable[Row], dropped: Iterable[Row] = ()) -> None:
        """Write the file again. A recorded row takes the place of its equal, or goes to the end."""
        header = list(self.header)
        places = dict(self.places)
        if "definition" not in places:
            places["definition"] = len(header)
            header.append("definition")
        table = {index: cells[: len(header)] for index, cells in enumerate(self.cells)}
        indices = {row.identity: index for index, row in self.rows.items()}
        for row in recorded:
            index = indices.get(row.identity, len(table))
            cells = table.setdefault(index, [""] * len(header))
            for name, text in self._texts(row).items():
                cells[places[name]] = text
        for row in dropped:
            del table[indices[row.identity]]

        frame = pd.DataFrame(table.values(), columns=header)
        body = frame.to_csv(sep=self.delimiter, index=False, lineterminator="\n")
        text = "\n".join([*self.title, body])
        try:
            BaselineFile(self.path, text)
        except StorageError as error:
            raise StorageError(f"The baseline is unchanged, as it could not be read again. {error}") from error
        # Without a byte-order mark, Excel reads the file in a code page.
        write_text(self.path.resolve(), text if text.isascii() else f"\ufeff{text}")
