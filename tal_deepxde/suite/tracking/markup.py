"""A table as plain text, Markdown, CSV or LaTeX. Users' text stays text in each."""

import re
from typing import Any

import pandas as pd

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # After \\ these would be read as its options.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def _short(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    seconds = column in ("seconds", "compile", "pde", "mesh", "coordinate", "total")
    return f"{value:.1f}" if seconds or value == 0 or 1 <= abs(value) < 1e5 else f"{value:.2e}"


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as short text, without the columns that say nothing."""
    idle = [name for name in ("iterations", "failed") if name in table and not table[name].any()]
    return pd.DataFrame({name: [_short(value, name) for value in table[name]] for name in table if name not in idle})


def as_text(table: pd.DataFrame) -> str:
    return readable(table).to_string(index=False)


def as_markdown(table: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(text.split()))

    cells = readable(table)
    rows = [[escaped(text) for text in row] for row in [cells.columns, *cells.values]]
    rows.insert(1, ["---"] * len(cells.columns))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def for_spreadsheets(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


def as_csv(table: pd.DataFrame) -> str:
    safe = table.map(for_spreadsheets).rename(columns=for_spreadsheets)
    return safe.to_csv(index=False, float_format="%.4g", lineterminator="\n")


def _latex_text(text: str) -> str:
    return " ".join(text.split()).translate(_LATEX)


def _latex_number(value: float, spread: float | None) -> str:
    """With its spread, to the same power of ten."""
    exponent = 0 if 1 <= abs(value) < 1e5 else int(f"{value:.2e}".partition("e")[2] or 0)
    decimals = 2 if exponent or abs(value) < 10 else 1
    numbers = [value] if pd.isna(spread) else [value, spread]
    text = r" \pm ".join(f"{number / 10.0**exponent:.{decimals}f}" for number in numbers if number is not None)
    if not exponent:
        return f"${text}$"
    mantissa = f"({text})" if len(numbers) > 1 else text
    return rf"${mantissa} \times 10^{{{exponent}}}$"


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package. A column "NAME std" joins the column NAME, as its ± spread."""
    columns = {}
    for name, texts in readable(table).items():
        if name.endswith(" std") and name.removesuffix(" std") in table:
            continue
        spreads = table.get(f"{name} std", [None] * len(table))
        columns[_latex_text(name)] = [
            _latex_number(value, spread) if text and isinstance(value, float) else _latex_text(text)
            for value, spread, text in zip(table[name], spreads, texts, strict=True)
        ]
    return pd.DataFrame(columns).to_latex(index=False, escape=False)
