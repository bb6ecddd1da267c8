"""The labelled findings, and how a label finds its finding again in the report of another build."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from harness import folds, inputs, product, tables
from harness.product import Json
from harness.runs import Runner

FOLDER = tables.EVAL / "labels"
TABLES = ["kernel-races", "kernel-locks", "programs"]
SECOND_READING = "second-reading"
VERDICTS = ["real", "harmless", "false"]
CONFIDENCES = ["low", "medium", "high"]
NAME = re.compile(r"[A-Za-z_]\w*")


@dataclass(frozen=True, order=True)
class Key:
    source: str
    # A C file of the module or program, which may differ from the file of the finding.
    unit: str
    file: str
    function: str
    rule: str
    object: str

    @property
    def table(self) -> str:
        if not inputs.is_kernel(self.source):
            return "programs"
        return "kernel-races" if self.rule == "data-race" else "kernel-locks"


@dataclass(frozen=True, order=True)
class Label:
    key: Key
    # When it was drawn.
    confidence: str
    # The seed of its draw, or `development`.
    draw: str
    label: str
    cause: str
    reason: str

    @property
    def fold(self) -> str:
        return folds.DEVELOPMENT if self.draw == folds.DEVELOPMENT else inputs.fold(self.key.source, self.key.unit)

    def row(self) -> tables.Row:
        return dataclasses.asdict(self.key) | {column: getattr(self, column) for column in OWN_COLUMNS}


KEY_COLUMNS = [field.name for field in dataclasses.fields(Key)]
OWN_COLUMNS = [field.name for field in dataclasses.fields(Label)][1:]


def key_of_row(row: tables.Row) -> Key:
    return Key(*(row[column] for column in KEY_COLUMNS))


def of_row(row: tables.Row) -> Label:
    return Label(key_of_row(row), *(row[column] for column in OWN_COLUMNS))


def read(table: str) -> list[Label]:
    return [of_row(row) for row in tables.read(FOLDER / f"{table}.tsv", KEY_COLUMNS + OWN_COLUMNS)]


def write(table: str, labels: Iterable[Label]) -> None:
    tables.write(FOLDER / f"{table}.tsv", KEY_COLUMNS + OWN_COLUMNS, (label.row() for label in sorted(labels)))


def load() -> list[Label]:
    return [label for table in TABLES for label in read(table)]


def key_of(source: str, unit: str, finding: Json) -> Key:
    site = finding["location"]
    file = inputs.relative(source, site["file"])
    return Key(source, unit, file, site["function"] or "-", finding["rule"], finding["subject"] or "-")


def same_object(labelled: str, subject: str) -> bool:
    """Whether the last field name of a labelled object is among the subject's names: `dev->lock` is `card.lock`."""
    last_names = {names[-1] for part in labelled.split(",") if (names := NAME.findall(part))}
    return labelled == (subject or "-") or bool(last_names & set(NAME.findall(subject)))


def other_places(finding: Json) -> list[Json]:
    """Where another build may fairly put the same finding."""
    related: list[Json] = finding["related"]
    if finding["rule"] == "data-race":
        return related[:1] + [site for site in related if not site["locks"]]
    first_path = finding["traces"][0]["steps"] if finding["traces"] else []
    return [*related, *first_path]


def is_at(key: Key, finding: Json, sites: list[Json]) -> bool:
    files = [site["file"] for site in sites if (site["function"] or "-") == key.function]
    if not files or finding["rule"] != key.rule or not same_object(key.object, finding["subject"]):
        return False
    return any(inputs.relative(key.source, file) == key.file for file in files)


def best(key: Key, findings: list[Json]) -> Json:
    return max(findings, key=lambda one: (one["subject"] == key.object, CONFIDENCES.index(one["confidence"])))


def by_key(one: inputs.Input, findings: list[Json]) -> dict[Key, Json]:
    """Of findings with one key, the most confident: it is the one that the key is matched to."""
    unit, grouped = one.unit, defaultdict(list)
    for finding in findings:
        grouped[key_of(one.source, unit, finding)].append(finding)
    return {key: best(key, group) for key, group in grouped.items()}


def match(keys: list[Key], findings: list[Json]) -> dict[Key, Json]:
    """The finding of each key that still has one. Keys and findings are of the same input."""
    matched = {}
    for key in keys:
        if placed := [one for one in findings if is_at(key, one, [one["location"]])]:
            matched[key] = best(key, placed)
    taken = {id(finding) for finding in matched.values()}
    places = [(finding, other_places(finding)) for finding in findings]
    for key in keys:
        if key in matched:
            continue
        if moved := [one for one, sites in places if id(one) not in taken and is_at(key, one, sites)]:
            matched[key] = best(key, moved)
            taken.add(id(matched[key]))
    return matched


def join(labels: list[Label], findings: list[Json]) -> dict[Label, Json]:
    matched = match([label.key for label in labels], findings)
    return {label: matched[label.key] for label in labels if label.key in matched}


@dataclass
class Outcome:
    label: Label
    # None if it is no longer reported, or was not checked.
    finding: Json | None
    # Why it was not checked.
    failure: str = ""


def by_input(labels: Iterable[Label]) -> tuple[dict[inputs.Input, list[Label]], list[Outcome]]:
    """The labels of each input, and those whose input is unavailable."""
    homes: dict[tuple[str, str], inputs.Input] = {}
    grouped, unavailable = defaultdict(list), []
    for label in labels:
        place = (label.key.source, label.key.unit)
        try:
            homes[place] = homes.get(place) or inputs.holding(*place)
            grouped[homes[place]].append(label)
        except product.Unavailable as cause:
            unavailable.append(Outcome(label, None, str(cause)))
    return grouped, unavailable


def outcomes(labels: Iterable[Label], runner: Runner) -> list[Outcome]:
    """What the runner's binary makes of each label."""
    grouped, found = by_input(labels)
    for one, result in runner.results(grouped).items():
        joined = join(grouped[one], result.findings)
        for label in grouped[one]:
            found.append(Outcome(label, joined.get(label), "" if label in joined else result.failure))
    return sorted(found, key=lambda outcome: outcome.label)


def agreement(pairs: list[tuple[str, str]]) -> tuple[float, float]:
    """The share of pairs of verdicts that agree, and Cohen's kappa."""
    observed = sum(first == second for first, second in pairs) / len(pairs)
    firsts, seconds = Counter(first for first, _ in pairs), Counter(second for _, second in pairs)
    by_chance = sum(firsts[verdict] * seconds[verdict] for verdict in firsts) / len(pairs) ** 2
    return observed, (observed - by_chance) / (1 - by_chance) if by_chance < 1 else float("nan")
