"""Tab-separated tables with a header and no quoting, and tables for the terminal."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

EVAL = Path(__file__).resolve().parent.parent

Row = dict[str, str]


def lines(path: Path) -> list[tuple[int, list[str]]]:
    """The cells of each line that is not blank, with its number."""
    try:
        text = path.read_text()
    except (OSError, UnicodeDecodeError) as error:
        sys.exit(f"cannot read {path}: {error}")
    return [(number, line.split("\t")) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def read(path: Path, columns: Sequence[str]) -> list[Row]:
    """The given columns of each row."""
    content = lines(path)
    header = content[0][1] if content else []
    if missing := [column for column in columns if column not in header]:
        sys.exit(f"{path} lacks the columns {', '.join(missing)}")
    rows = []
    for number, cells in content[1:]:
        if len(cells) != len(header):
            sys.exit(f"{path}:{number}: {len(cells)} cells under {len(header)} columns")
        rows.append({column: cells[header.index(column)] for column in columns})
    return rows


def write(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    body = [[" ".join(row[column].split()) for column in columns] for row in rows]
    path.write_text("".join("\t".join(cells) + "\n" for cells in [columns, *body]))


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[object]], text_columns: int = 2) -> None:
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(len(row[index]) for row in cells) for index in range(len(header))]
    print(f"\n{title}")
    for row in cells:
        left = [cell.ljust(width) for cell, width in zip(row[:text_columns], widths)]
        right = [cell.rjust(width) for cell, width in zip(row[text_columns:], widths[text_columns:])]
        print("  ".join(left + right))


def share(part: int, whole: int) -> str:
    return f"{part} ({part / whole:4.0%})" if whole else "-"
