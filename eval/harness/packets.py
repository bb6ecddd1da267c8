"""Pages for whoever labels: each finding with its paths and source, and without its confidence or notes."""

from __future__ import annotations

import functools
import re
from pathlib import Path

from harness import inputs
from harness.product import Json

PAGE = 28000
WHOLE_FUNCTION = 50
AROUND = 12
EXCERPTS = 3
OTHER_SITES = 5
TRACES = 3
STEPS = 12
LINE = 160

Line = tuple[str, int]


@functools.cache
def source_lines(file: str) -> list[str]:
    try:
        return Path(file).read_bytes().decode(errors="replace").split("\n")
    except OSError:
        return []


def excerpt_lines(site: Json) -> list[int]:
    """The site's function if it is short, and else its head and the site's surroundings."""
    text, line = source_lines(site["file"]), site["line"]
    if not 0 < line <= len(text):
        return []
    head = re.compile(rf"(?![\s#])(.*\W)?{re.escape(site['function'])}\s*\(")
    start = next((number for number in range(line, 0, -1) if head.match(text[number - 1])), max(1, line - AROUND))
    end = next((number for number in range(line, len(text) + 1) if text[number - 1].startswith("}")), len(text))
    if end - start <= WHOLE_FUNCTION:
        return list(range(start, end + 1))
    return sorted({start, *range(max(start, line - AROUND), min(end, line + AROUND) + 1)})


def excerpts(source: str, sites: list[Json], shown: set[Line]) -> list[str]:
    """Adds its lines to `shown`, and leaves out those that the page has already."""
    lines = []
    for site in sites:
        numbers = [number for number in excerpt_lines(site) if (site["file"], number) not in shown]
        if not numbers:
            continue
        shown.update((site["file"], number) for number in numbers)
        lines.append(f"--- {inputs.relative(source, site['file'])}, {site['function']}")
        for index, number in enumerate(numbers):
            if index and numbers[index - 1] != number - 1:
                lines.append("...")
            code = source_lines(site["file"])[number - 1].rstrip()
            if code:
                lines.append(f"{number} {code[:LINE]}")
    return lines


def site_lines(source: str, sites: list[Json]) -> list[str]:
    """A file is named only where it changes."""
    lines, previous = [], ""
    for site in sites:
        file = inputs.relative(source, site["file"]) if site["file"] != previous else ""
        previous = site["file"]
        locks = f" [{', '.join(site['locks'])}]" if site["locks"] else ""
        lines.append(f"  {file}:{site['line']} {site['function']}: {site['message'][: 2 * LINE]}{locks}")
    return lines


def describe(identifier: str, source: str, finding: Json, shown: set[Line]) -> str:
    sites = [finding["location"], *finding["related"]]
    lines = [
        f"=== {identifier} {finding['rule']} on {finding['subject'][: 2 * LINE]} (module {finding['module']})",
        f"root: {inputs.root(source)}",
        finding["message"][: 2 * LINE],
        f"sites ({len(sites)}):",
        *site_lines(source, sites[: 1 + OTHER_SITES]),
    ]
    for trace in finding["traces"][:TRACES]:
        steps = site_lines(source, trace["steps"])
        if len(steps) > STEPS:
            steps = [*steps[: STEPS // 2], "  ...", *site_lines(source, trace["steps"][-STEPS // 2 :])]
        lines += [f"path: {trace['title'][:LINE]}", *steps]
    sides = sites[:2]
    if finding["rule"] != "data-race":
        sides = (sides + [trace["steps"][-1] for trace in finding["traces"] if trace["steps"]])[:EXCERPTS]
    return "\n".join(lines + excerpts(source, sides, shown))[: PAGE - 2] + "\n\n"


def write(folder: Path, findings: list[tuple[str, str, Json]]) -> int:
    """Adds pages of (id, source, finding) to the folder, and returns how many."""
    pages: list[str] = []
    shown: set[Line] = set()
    for finding in findings:
        text = describe(*finding, shown)
        if not pages or len(pages[-1]) + len(text) >= PAGE:
            shown = set()
            pages.append(describe(*finding, shown))
        else:
            pages[-1] += text
    folder.mkdir(parents=True, exist_ok=True)
    for number, page in enumerate(pages, len(list(folder.glob("*.txt")))):
        (folder / f"{number:03}.txt").write_text(page)
    return len(pages)
