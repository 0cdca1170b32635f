"""Prints the gates x patterns a second of KyuPy's two-valued simulator on a .bench netlist."""

import gzip
import re
import sys
import time
from pathlib import Path

from kyupy import bench, logic_sim

PATTERNS = 16384
MOST_INPUTS = 4
UNINVERTED = {"NAND": "AND", "NOR": "OR", "XNOR": "XOR"}


def split_wide_gate(gate: re.Match[str]) -> str:
    """KyuPy ignores a fifth input, so the first inputs go through gates of their own."""
    name, kind, inputs = gate[1], gate[2].upper(), gate[3].replace(",", " ").split()
    lines: list[str] = []
    while len(inputs) > MOST_INPUTS:
        part = f"{name}_part{len(lines)}"
        lines.append(f"{part} = {UNINVERTED.get(kind, kind)}({', '.join(inputs[:MOST_INPUTS])})")
        inputs = [part, *inputs[MOST_INPUTS:]]
    return "\n".join([*lines, f"{name} = {kind}({', '.join(inputs)})"])


def main() -> None:
    data = Path(sys.argv[1]).read_bytes()
    text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()
    gate = re.compile(r"^(\S+)\s*=\s*(\w+)\((.*)\)", re.MULTILINE)
    gates = sum(kind.upper() != "DFF" for _, kind, _ in gate.findall(text))
    # KyuPy cannot strip the fork of an input that nothing drives, so each input becomes a flip-flop.
    text = re.sub(r"^INPUT\((.*)\)", r"\1 = DFF(\1)", text, flags=re.MULTILINE)
    circuit = bench.parse(gate.sub(split_wide_gate, text))
    best = 0.0
    for patterns in (PATTERNS // 16, PATTERNS // 4, PATTERNS):
        simulator = logic_sim.LogicSim(circuit, sims=patterns, m=2, strip_forks=True)
        for _ in range(6):
            start = time.process_time()
            simulator.c_prop()
            best = max(best, gates * patterns / (time.process_time() - start))
    print(best)


if __name__ == "__main__":
    main()
