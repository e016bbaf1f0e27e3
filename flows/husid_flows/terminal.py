"""Results go to standard output; progress and warnings to standard error.

Markup is off on both, so names from data files are printed as they are.
"""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer
from rich.cells import cell_len
from rich.console import Console

from husid.credentials import scrub, scrub_all

out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
err = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def plain(text: object) -> str:
    """Text without credentials, its control characters made visible so that they do nothing."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], scrub(str(text)))


def say(text: str = "", *, style: str | None = None) -> None:
    """Print a line of the result."""
    out.print(plain(text), style=style)


def warn(text: str) -> None:
    """Print a warning."""
    err.print(f"Warning: {plain(text)}", style="yellow")


def print_json(value: Any) -> None:
    """Print strict JSON: a NaN is a fault here, and missing values are null."""
    print(json.dumps(scrub_all(value), indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. Cells are never cut or folded, so piped output keeps every digit."""
    lines = [[plain("" if cell is None else cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for index, line in enumerate(lines):
        cells = (c + " " * (w - cell_len(c)) for c, w in zip(line, widths, strict=True))
        out.print(("  " + "  ".join(cells)).rstrip(), style="bold" if index == 0 else None)
