#!/usr/bin/env python3
"""Accuracy and speed on the compressed, clock-controlled and launch-on-shift sample sets.

The dies are simulated and scored by scan_dies.py, which comes with the sample data. The exit status is 1 if a
figure misses its target.
"""

import argparse
import csv
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

SHARED = Path(os.environ.get("FAULTLINE_SHARED", Path(__file__).resolve().parents[2] / "shared"))
SCAN_DIES = [sys.executable, str(SHARED / "tools/scan_dies.py")]
ADAPTIVE_SETS = ("dftmax", "edt", "ring", "conv", "mux")
# Their clock, reset and enable reach every cell straight from a pin.
SETS_WITHOUT_TREES = ("edt", "launch_on_shift", "ring", "conv", "mux")
# The tester fails a round unless the good chip ($0) passes its patterns ($2). Then it applies them to the die ($1).
GOOD_CHIP_FIRST = """eval "$0" '"$2"' | grep -c '^[0-9]' | grep -qx 0 && eval "$1" '"$2"'"""
LOAD_SECONDS = 2.0
COLUMNS = ("explained", "located", "misled", "suspects", "seconds", "rounds")


@dataclass(frozen=True)
class Trial:
    die_flags: str
    at_least: dict[str, float]
    at_most: dict[str, float] = field(default_factory=dict)
    is_adaptive: bool = False


# "{kind}" is the kind of fault that the set's patterns were made for.
TRIALS = {
    "logic1": Trial("--kind {kind}", {"explained": 1, "located": 0.98}, {"misled": 0, "seconds": 0.1}),
    "logic3": Trial("--kind {kind} --faults 3", {"located": 0.9}, {"misled": 0.05, "seconds": 0.1}),
    "cut": Trial("--kind {kind} --fail-limit 50", {"located": 0.95}),
    "chain": Trial("--where chain", {"located": 0.95}, {"misled": 0.03}),
    "control": Trial("--where control", {"located": 0.9}, {"misled": 0.03}),
    "adapt": Trial("--kind {kind} --faults 2", {"located": 0.95}, {"rounds": 3}, is_adaptive=True),
}


def output_of(*command: str) -> str:
    ran = subprocess.run(command, check=False, capture_output=True, text=True)
    if ran.returncode != 0:
        sys.exit(f"{shlex.join(command)} failed:\n{ran.stderr}")
    return ran.stdout


@dataclass
class SampleSet:
    binary: str
    name: str
    fault_kind: str
    design_flags: list[str]

    def load_seconds(self) -> float:
        """Stops the run unless the good chip gives every expected value."""
        start = time.perf_counter()
        output_of(self.binary, "check", *self.design_flags)
        return time.perf_counter() - start

    def make_dies(self, trial: Trial, folder: Path, count: int, seed: int) -> None:
        if not (folder / "truth.json").exists():
            flags = trial.die_flags.format(kind=self.fault_kind).split()
            output_of(*SCAN_DIES, "dies", self.name, str(folder), "--count", str(count), "--seed", str(seed), *flags)

    def diagnose(self, folder: Path) -> tuple[str, float]:
        """The results, and the seconds a die on one thread, without the loading."""
        logs = sorted(map(str, folder.glob("*.cyc")))
        results = output_of(self.binary, "diagnose", *self.design_flags, "--threads", "1", "--json", *logs)
        return results, mean([json.loads(line)["seconds"] for line in results.splitlines()])

    def adapt(self, folder: Path) -> tuple[str, float]:
        """The results, and the tester's rounds a die."""
        results = ""
        good_chip = [*SCAN_DIES, "tester", self.name]
        for die, faults in json.loads((folder / "truth.json").read_text()).items():
            injected = [f"--fault={fault['site']} {fault['kind']}" for fault in faults]
            tester = shlex.join(["sh", "-c", GOOD_CHIP_FIRST, shlex.join(good_chip), shlex.join(good_chip + injected)])
            log = str(folder / f"{die}.cyc")
            results += output_of(self.binary, "adapt", *self.design_flags, "--tester", tester, "--json", log)
        return results, mean([json.loads(line)["tester_rounds"] for line in results.splitlines()])

    def measure(self, trial: Trial, folder: Path) -> dict[str, float]:
        results, cost = self.adapt(folder) if trial.is_adaptive else self.diagnose(folder)
        results_file = folder / "results.jsonl"
        results_file.write_text(results)
        figures = json.loads(output_of(*SCAN_DIES, "score", str(folder / "truth.json"), str(results_file)))
        return {**figures, "rounds" if trial.is_adaptive else "seconds": cost}


def mean(values: list[float]) -> float:
    return sum(values) / len(values)


def misses(trial: Trial, figures: dict[str, float]) -> list[str]:
    too_low = [name for name, bar in trial.at_least.items() if figures[name] < bar]
    return too_low + [name for name, bar in trial.at_most.items() if figures[name] > bar]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def run(args: argparse.Namespace, cache: Path) -> bool:
    """Prints the table, and says whether every target is met."""
    with (SHARED / "data/vendor/sets.tsv").open() as table:
        kinds = {row["set"]: row["faults"] for row in csv.DictReader(table, delimiter="\t")}
    print_row("set", "dies", "count", *COLUMNS, "missed")
    print_row(*["---"] * (len(COLUMNS) + 4))
    is_met = True
    for name in args.sets or kinds:
        sample = SampleSet(args.binary, name, kinds[name], output_of(*SCAN_DIES, "flags", name).split())
        seconds = sample.load_seconds()
        is_slow = seconds > LOAD_SECONDS and not args.no_times
        print_row(name, "loading", "", "", "", "", "", f"{seconds:.2f}", "", "seconds" if is_slow else "")
        is_met &= not is_slow
        for title in args.trials:
            trial, folder = TRIALS[title], cache / f"{name}.{title}"
            if (trial.is_adaptive and name not in ADAPTIVE_SETS) or (title == "control" and name in SETS_WITHOUT_TREES):
                continue
            sample.make_dies(trial, folder, args.dies, args.seed)
            figures = sample.measure(trial, folder)
            missed = [figure for figure in misses(trial, figures) if figure != "seconds" or not args.no_times]
            shown = [f"{figures[column]:.3g}" if column in figures else "" for column in COLUMNS]
            print_row(name, title, figures["dies"], *shown, ", ".join(missed))
            is_met &= not missed
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default="target/release/faultline")
    parser.add_argument("--sets", nargs="+", help="rows of sets.tsv; by default, all")
    parser.add_argument("--trials", nargs="+", choices=TRIALS, default=list(TRIALS))
    parser.add_argument("--dies", type=int, default=8, help="for each set and trial")
    parser.add_argument("--seed", type=int, default=1, help="picks the dies, unless --keep already has them")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the dies, which are slow to make, between runs")
    parser.add_argument("--no-times", action="store_true", help="do not hold the times to their targets")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        return 0 if run(args, args.keep or Path(scratch)) else 1


if __name__ == "__main__":
    sys.exit(main())
