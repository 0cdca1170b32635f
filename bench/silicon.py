#!/usr/bin/env python3
"""Accuracy, calibration and speed on defects that follow no fault model.

The dies are simulated and scored by silicon.py and reference.py, which come with the sample data. The exit status is 1
if a figure misses its target.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

SHARED = Path(os.environ.get("FAULTLINE_SHARED", Path(__file__).resolve().parents[2] / "shared"))
SILICON = [sys.executable, str(SHARED / "tools/silicon.py")]
REFERENCE = [sys.executable, str(SHARED / "tools/reference.py")]
CIRCUITS = ("s5378", "s13207", "s38417")
KINDS = ("open", "resistive", "cell", "stuck_open", "delay", "intermittent")
AT_SPEED_KINDS = ("stuck_open", "delay")
COLUMNS = ("located", "clean", "misled", "nets", "seconds", "rounds", "right_pair")
# A band of confidence, how far the share that is real may be from its mean, and the defects from which that is asked.
BANDS = [(0.0, 0.2, 0.1, 50), (0.2, 0.4, 0.1, 50), (0.4, 0.6, 0.1, 50), (0.6, 0.8, 0.1, 50), (0.8, 1.01, 0.03, 1)]

Figures = dict[str, float]
Json = dict[str, Any]


@dataclass(frozen=True)
class Targets:
    at_least: Figures = field(default_factory=dict)
    at_most: Figures = field(default_factory=dict)

    def missed_by(self, figures: Figures) -> list[str]:
        too_low = [name for name, bar in self.at_least.items() if figures[name] < bar]
        return too_low + [name for name, bar in self.at_most.items() if figures[name] > bar]


@dataclass(frozen=True)
class Trial:
    kinds: tuple[str, ...]
    defects: int
    # Its dies are this many times fewer than those with one defect, as they are slower to make or to run.
    fewer: int
    together: Targets
    each_kind: Targets = Targets()
    is_adaptive: bool = False


TRIALS = {
    "one": Trial(
        KINDS,
        defects=1,
        fewer=1,
        together=Targets({"located": 0.97, "clean": 0.92}, {"misled": 0.02, "seconds": 0.25}),
        each_kind=Targets({"located": 0.92}, {"misled": 0.06, "nets": 12}),
    ),
    "two": Trial(
        tuple(kind for kind in KINDS if kind != "delay"),
        defects=2,
        fewer=3,
        together=Targets({"located": 0.96, "clean": 0.85}, {"misled": 0.04, "seconds": 0.25}),
        each_kind=Targets(at_most={"nets": 12}),
    ),
    "adapt": Trial(
        KINDS,
        defects=1,
        fewer=10,
        together=Targets({"located": 0.98, "clean": 0.95}, {"misled": 0.02, "rounds": 4}),
        is_adaptive=True,
    ),
    "bridge": Trial(("bridge",), defects=1, fewer=3, together=Targets({"right_pair": 0.98}), is_adaptive=True),
}


def output_of(*command: object) -> str:
    words = list(map(str, command))
    ran = subprocess.run(words, check=False, capture_output=True, text=True)
    if ran.returncode != 0:
        sys.exit(f"{shlex.join(words)} failed:\n{ran.stderr}")
    return ran.stdout


def netlist_of(circuit: str) -> Path:
    return next((SHARED / "data/bench/iscas89").glob(f"{circuit}.bench*"))


@cache
def reader_counts(circuit: str) -> Counter[str]:
    sys.path.insert(0, str(SHARED / "tools"))
    import reference

    return Counter({net: len(pins) for net, pins in reference.Netlist(netlist_of(circuit)).readers.items()})


@dataclass
class Lot:
    """The dies of one circuit and one kind of defect."""

    circuit: str
    kind: str
    patterns: Path
    folder: Path

    @staticmethod
    def made(circuit: str, kind: str, title: str, args: argparse.Namespace, store: Path) -> "Lot":
        timing = "fast" if kind in AT_SPEED_KINDS else "slow"
        lot = Lot(circuit, kind, store / f"{circuit}.{timing}.txt", store / f"{circuit}.{kind}.{title}")
        if not lot.patterns.exists():
            flags = ["--count", 256, "--timing", timing, "--seed", args.seed]
            lot.patterns.write_text(output_of(*REFERENCE, "patterns", netlist_of(circuit), *flags))
        if not (lot.folder / "truth.json").exists():
            trial = TRIALS[title]
            tool, count_flag = (REFERENCE, "--faults") if kind == "bridge" else (SILICON, "--defects")
            seed = args.seed * len(TRIALS) + list(TRIALS).index(title)
            flags = ["--kind", kind, count_flag, trial.defects, "--count", max(args.dies // trial.fewer, 1), "--seed", seed]
            output_of(*tool, "dies", netlist_of(circuit), lot.patterns, lot.folder, *flags)
        return lot

    def truth(self) -> dict[str, list[Json]]:
        truth: dict[str, list[Json]] = json.loads((self.folder / "truth.json").read_text())
        return truth

    def tester(self, defects: list[Json]) -> str:
        if self.kind == "bridge":
            flags = [f"--fault={fault['site']} {fault['kind']} {fault['other']}" for fault in defects]
            return shlex.join([*REFERENCE, "tester", str(netlist_of(self.circuit)), *flags])
        flags = [f"--defect={defect['defect']}" for defect in defects]
        return shlex.join([*SILICON, "tester", str(netlist_of(self.circuit)), *flags])

    def results(self, binary: str, is_adaptive: bool) -> list[Json]:
        design = ["--netlist", netlist_of(self.circuit), "--patterns", self.patterns, "--json"]
        logs = {self.folder / f"{die}.csv": defects for die, defects in self.truth().items()}
        if is_adaptive:
            runs = [output_of(binary, "adapt", *design, "--tester", self.tester(logs[log]), log) for log in logs]
        else:
            runs = [output_of(binary, "diagnose", *design, "--threads", 1, *logs)]
        (self.folder / "results.jsonl").write_text("".join(runs))
        return [json.loads(line) for line in "".join(runs).splitlines()]

    def figures(self, results: list[Json]) -> Figures:
        if self.kind == "bridge":
            figures = {"right_pair": mean([self.lists_the_pair(result) for result in results])}
        else:
            files = [self.folder / "truth.json", self.folder / "results.jsonl"]
            figures = json.loads(output_of(*SILICON, "score", netlist_of(self.circuit), *files))
        if "tester_rounds" in results[0]:
            return {**figures, "dies": len(results), "rounds": mean([result["tester_rounds"] for result in results])}
        return {**figures, "seconds": mean([result["seconds"] for result in results])}

    def lists_the_pair(self, result: Json) -> bool:
        """Whether the answer is one bridge, with the injected pair of nets among its suspects."""
        [fault] = self.truth()[Path(result["log"]).stem]
        defects = first_defects(result)
        if len(defects) != 1 or "other" not in defects[0]["suspects"][0]:
            return False
        return any({it["site"], it.get("other")} == {fault["site"], fault["other"]} for it in defects[0]["suspects"])

    def claims(self, results: list[Json]) -> list[tuple[float, bool]]:
        """For each reported defect, its confidence and whether one of its suspects is a real defect's place."""

        def spelled(site: str) -> str:
            net = site.split("->")[0]
            return net if reader_counts(self.circuit)[net] == 1 else site

        truth = self.truth()
        claims = []
        for result in results:
            places = {spelled(site) for defect in truth[Path(result["log"]).stem] for site in defect["places"]}
            for defect in first_defects(result):
                named = {spelled(it[key]) for it in defect["suspects"] for key in ("site", "other") if key in it}
                claims.append((defect["confidence"], not named.isdisjoint(places)))
        return claims


def first_defects(result: Json) -> list[Json]:
    return list(result["multiplets"][0]["defects"]) if result.get("multiplets") else []


def mean(values: list[Any]) -> float:
    return float(sum(values) / len(values))


def pooled(lots: list[Figures]) -> Figures:
    """The figures of lots of equal size together."""
    return {**{name: mean([lot[name] for lot in lots]) for name in lots[0]}, "dies": sum(lot["dies"] for lot in lots)}


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def report(title: str, kind: str, figures: Figures, targets: Targets, no_times: bool) -> bool:
    missed = [figure for figure in targets.missed_by(figures) if figure != "seconds" or not no_times]
    shown = [f"{figures[column]:.3g}" if column in figures else "" for column in COLUMNS]
    print_row(title, kind, figures["dies"], *shown, ", ".join(missed))
    return not missed


def report_calibration(claims: list[tuple[float, bool]]) -> bool:
    print()
    print_row("confidence", "defects", "stated", "real", "missed")
    print_row(*["---"] * 5)
    is_met = True
    for low, high, tolerance, least_count in BANDS:
        band = [claim for claim in claims if low <= claim[0] < high]
        if band:
            stated, real = mean([claim[0] for claim in band]), mean([claim[1] for claim in band])
            is_off = len(band) >= least_count and abs(stated - real) > tolerance
            print_row(f"{low} to {min(high, 1)}", len(band), f"{stated:.3f}", f"{real:.3f}", "yes" if is_off else "")
            is_met &= not is_off
    return is_met


def run(args: argparse.Namespace, store: Path) -> bool:
    """Prints the tables, and says whether every target is met."""
    store.mkdir(parents=True, exist_ok=True)
    print_row("trial", "kind", "dies", *COLUMNS, "missed")
    print_row(*["---"] * (len(COLUMNS) + 4))
    is_met = True
    claims: list[tuple[float, bool]] = []
    for title in args.trials:
        trial = TRIALS[title]
        by_kind = []
        for kind in trial.kinds:
            by_circuit = []
            for circuit in args.circuits:
                lot = Lot.made(circuit, kind, title, args, store)
                results = lot.results(args.binary, trial.is_adaptive)
                by_circuit.append(lot.figures(results))
                claims += [] if trial.is_adaptive else lot.claims(results)
            by_kind.append(pooled(by_circuit))
            if len(trial.kinds) > 1:
                is_met &= report(title, kind, by_kind[-1], trial.each_kind, args.no_times)
        is_met &= report(title, "all", pooled(by_kind), trial.together, args.no_times)
    return report_calibration(claims) and is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default="target/release/faultline")
    parser.add_argument("--circuits", nargs="+", default=CIRCUITS)
    parser.add_argument("--trials", nargs="+", choices=TRIALS, default=list(TRIALS))
    parser.add_argument("--dies", type=int, default=60, help="with one defect, for each circuit and kind")
    parser.add_argument("--seed", type=int, default=1, help="picks the patterns and the dies")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the dies of one seed between runs")
    parser.add_argument("--no-times", action="store_true", help="do not hold the times to their target")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        return 0 if run(args, args.keep or Path(scratch)) else 1


if __name__ == "__main__":
    sys.exit(main())
