"""A table as plain text, Markdown, CSV or LaTeX. In each, text that a user wrote is escaped, and so stays text."""

import re
from typing import TypeVar

import pandas as pd

Cell = TypeVar("Cell")

_SECONDS = ("seconds", "compile", "pde", "mesh", "coordinate", "total")  # the columns that hold times
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # the first characters of a formula in a spreadsheet
_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # After \\ these would be read as its options.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def _needs_no_exponent(value: float) -> bool:
    return 1 <= abs(value) < 1e5


def _on_one_line(text: str) -> str:
    return " ".join(text.split())


def _short(value: object, column: str) -> str:
    """A cell as text. A time or a moderate number gets one decimal, and any other three digits and an exponent."""
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    if column in _SECONDS or value == 0 or _needs_no_exponent(value):
        return f"{value:.1f}"
    return f"{value:.2e}"


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table with every cell as short text. The columns "iterations" and "failed" go if they are all zero."""
    columns = {}
    for name in table:
        says_nothing = name in ("iterations", "failed") and not table[name].any()
        if not says_nothing:
            columns[name] = [_short(value, name) for value in table[name]]
    return pd.DataFrame(columns)


def as_text(table: pd.DataFrame) -> str:
    """The table in aligned columns, for a terminal."""
    text: str = readable(table).to_string(index=False)
    return text


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\|<>*`\[\]&])", r"\\\1", _on_one_line(text))


def as_markdown(table: pd.DataFrame) -> str:
    """The table in the Markdown of GitHub."""
    cells = readable(table)
    rows = [[_markdown_text(name) for name in cells.columns], ["---"] * len(cells.columns)]
    for row in cells.values:
        rows.append([_markdown_text(text) for text in row])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def for_spreadsheets(value: Cell) -> Cell | str:
    """A cell, with an apostrophe in front if it is text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def as_csv(table: pd.DataFrame) -> str:
    """The table as CSV, with four significant digits."""
    safe = table.map(for_spreadsheets).rename(columns=for_spreadsheets)
    text: str = safe.to_csv(index=False, float_format="%.4g", lineterminator="\n")
    return text


def _latex_text(text: str) -> str:
    return _on_one_line(text).translate(_LATEX_ESCAPES)


def _latex_number(value: float, deviation: float | None) -> str:
    """A number in LaTeX, with ± its standard deviation, if it has one, to the same power of ten."""
    exponent = 0
    if not _needs_no_exponent(value):
        _, _, digits = f"{value:.2e}".partition("e")
        exponent = int(digits or 0)  # An infinite value has none.
    decimals = 2 if exponent or abs(value) < 10 else 1
    numbers = [value]
    if deviation is not None and not pd.isna(deviation):
        numbers.append(deviation)
    text = r" \pm ".join(f"{number / 10.0**exponent:.{decimals}f}" for number in numbers)
    if not exponent:
        return f"${text}$"
    mantissa = f"({text})" if len(numbers) > 1 else text
    return rf"${mantissa} \times 10^{{{exponent}}}$"


def as_latex(table: pd.DataFrame) -> str:
    """The table as a `tabular` for the booktabs package. A column "NAME std" joins the column NAME, after a ±."""
    columns = {}
    for name, texts in readable(table).items():
        if name.endswith(" std") and name.removesuffix(" std") in table:
            continue
        deviations = table.get(f"{name} std", [None] * len(table))
        cells = []
        for value, deviation, text in zip(table[name], deviations, texts, strict=True):
            is_number = text and isinstance(value, float)
            cells.append(_latex_number(value, deviation) if is_number else _latex_text(text))
        columns[_latex_text(name)] = cells
    tabular: str = pd.DataFrame(columns).to_latex(index=False, escape=False)
    return tabular
