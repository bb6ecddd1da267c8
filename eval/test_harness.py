"""Tests of folds, label matching and verdicts. tests/evaluation.rs runs them."""

from __future__ import annotations

import contextlib
import io
import runpy
import unittest
from collections import Counter
from pathlib import Path

from harness import bugs, folds, inputs, labels, packets, product, tables
from harness.product import Json
from harness.runs import Result

RELEASE = "6.1.170"
FILE = "drivers/a/a.c"


def site(function: str, *locks: str) -> Json:
    file = str(inputs.root(RELEASE) / FILE)
    return {"file": file, "line": 1, "function": function, "message": "", "locks": list(locks)}


def finding(subject: str, *sites: Json, rule: str = "data-race", confidence: str = "medium") -> Json:
    places = {"location": sites[0], "related": list(sites[1:]), "traces": []}
    return {"rule": rule, "confidence": confidence, "subject": subject, "module": "a", "message": ""} | places


def key(function: str, labelled: str, rule: str = "data-race") -> labels.Key:
    return labels.Key(RELEASE, FILE, FILE, function, rule, labelled)


def bug(fold: str = "1", function: str = "show") -> bugs.Bug:
    return bugs.Bug("data-race", fold, RELEASE, "6.19", (FILE,), (function,), "count")


class Folds(unittest.TestCase):
    def test_subsystems(self) -> None:
        for folder, rest in [
            ("fs/btrfs", "tests/a.c"),
            ("drivers/usb/serial", "a.c"),
            ("drivers/hwmon", "a.c"),
            ("drivers/net/ethernet/intel", "ice/a.c"),
            ("mm", "a.c"),
        ]:
            self.assertEqual(folds.subsystem(f"{folder}/{rest}"), folder)

    def test_the_hash_never_changes(self) -> None:
        self.assertEqual(
            [folds.of_name(name) for name in "abcdefgh"], ["4", "test", "3", "test", "test", "2", "2", "4"]
        )

    def test_a_fifth_is_the_test_fold(self) -> None:
        counts = Counter(folds.of_name(str(number)) for number in range(5000))
        self.assertEqual(set(counts), {*folds.TRAINING, folds.TEST})
        self.assertAlmostEqual(counts[folds.TEST], 1000, delta=100)

    def test_a_project_and_its_copy_in_the_benchmark_share_a_fold(self) -> None:
        for name in "ABCDEFGH":
            self.assertEqual(
                inputs.fold(inputs.BENCH, f"concrat/{name}/main.c"), inputs.fold(f"x/{name.lower()}@1", "-")
            )

    def test_the_test_fold_is_never_listed(self) -> None:
        score = runpy.run_path(str(tables.EVAL / "score"))
        missed = [bugs.judge(bug(fold, f"bug_in_{fold}"), Result([], 0), None) for fold in folds.ALL]
        gone = []
        for name in "abcdefgh":
            place = labels.Key(f"x/{name}@1", "-", "a.c", f"label_in_{folds.of_name(name)}", "data-race", "n")
            gone.append(labels.Outcome(labels.Label(place, "low", "1", "real", "cause", "Reason."), None))
        with contextlib.redirect_stdout(io.StringIO()) as output:
            score["list_missed_bugs"](missed)
            score["list_misjudged_labels"](gone)
        self.assertIn(folds.TEST, [outcome.label.fold for outcome in gone])
        self.assertRegex(output.getvalue(), r"(?s)bug_in_1.*label_in_\d")
        self.assertNotIn("_in_test", output.getvalue())


class Matching(unittest.TestCase):
    def test_an_object_may_be_renamed(self) -> None:
        self.assertTrue(labels.same_object("dev->lock", "card.lock"))
        self.assertTrue(labels.same_object("a.x, a.ring[]", "b.ring[].head"))
        self.assertFalse(labels.same_object("dev->lock", "dev->tx_lock"))
        self.assertFalse(labels.same_object("dev.count", "dev.size"))

    def test_rule_function_and_file_must_agree(self) -> None:
        elsewhere = site("show") | {"file": str(inputs.root(RELEASE) / "drivers/b/a.c")}
        others = [
            finding("a.n", site("store")),
            finding("a.n", site("show"), rule="typestate"),
            finding("a.n", elsewhere),
        ]
        self.assertEqual(labels.match([key("show", "a.n")], others), {})

    def test_the_same_subject_wins_and_then_the_most_confident(self) -> None:
        low, medium = finding("a.n", site("show"), confidence="low"), finding("a.n", site("show"))
        namesake = finding("b.n", site("show"), confidence="high")
        self.assertEqual(labels.match([key("show", "a.n")], [namesake, low, medium]), {key("show", "a.n"): medium})

    def test_a_race_may_move_to_its_other_side_but_not_to_a_guarded_site(self) -> None:
        race = finding("a.n", site("store"), site("irq", "m"), site("show"), site("reset", "m"))
        for function, is_matched in [("irq", True), ("show", True), ("reset", False)]:
            self.assertEqual(bool(labels.match([key(function, "a.n")], [race])), is_matched, function)

    def test_a_finding_may_move_out_of_a_wrapper(self) -> None:
        leak = finding("a->m", site("caller"), rule="lock-leak")
        leak["traces"] = [{"steps": [site("caller"), site("wrapper")]}]
        self.assertTrue(labels.match([key("wrapper", "p->m", "lock-leak")], [leak]))

    def test_a_label_does_not_take_the_finding_of_another(self) -> None:
        race = finding("a.n", site("store"), site("show"))
        self.assertEqual(list(labels.match([key("show", "a.n"), key("store", "a.n")], [race])), [key("store", "a.n")])

    def test_kappa(self) -> None:
        pairs = [("real", "real")] * 20 + [("real", "false")] * 5 + [("false", "real")] * 10 + [("false", "false")] * 15
        agreed, kappa = labels.agreement(pairs)
        self.assertAlmostEqual(agreed, 0.7)
        self.assertAlmostEqual(kappa, 0.4)

    def test_a_packet_hides_the_confidence(self) -> None:
        text = packets.describe("F1", RELEASE, finding("a.n", site("show")) | {"notes": ["so it is medium"]}, set())
        self.assertIn("a.n", text)
        self.assertNotIn("medium", text)


class Verdicts(unittest.TestCase):
    def test_found_persists_and_missed(self) -> None:
        clean, low = Result([], 0), Result([finding("a.count", site("show"), confidence="low")], 0)
        for before, after, at_low in [(low, clean, "found"), (low, low, "persists"), (low, None, "seen")]:
            self.assertEqual(bugs.judge(bug(), before, after).verdicts, {"low": at_low, "default": "missed"})
        self.assertEqual(bugs.judge(bug(function="store"), low, None).verdicts["low"], "missed")

    def test_a_failed_run_of_the_fix_finds_nothing(self) -> None:
        before = Result([finding("a.count", site("show"))], 0)
        for after in (Result([], 0, "crashed"), product.Unavailable("not prepared")):
            outcome = bugs.judge(bug(), before, after)
            self.assertEqual(outcome.verdicts["default"], "seen")
            self.assertIn("after the fix", outcome.failure)


class Tables(unittest.TestCase):
    def test_they_are_well_formed(self) -> None:
        self.assertTrue(bugs.kernel_bugs() and bugs.program_bugs())
        for table in labels.TABLES:
            rows = labels.read(table)
            self.assertEqual({label.key.table for label in rows}, {table})
            self.assertEqual(len({label.key for label in rows}), len(rows))
            self.assertLessEqual({label.label for label in rows}, set(labels.VERDICTS))
            self.assertFalse([label for label in rows if Path(label.key.unit).is_absolute()])
