"""Runs Exapen and the installed peers in turn, on one thread each, and compares their medians.

    python compare.py control3d --grid 31
    python compare.py krylov

It prints a Markdown table, and writes it with the JSON of every run and a bar plot.
"""

import argparse
import html
import json
import math
import os
import statistics
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import programs

Record = dict[str, Any]

# The bound on both residuals, which is also in control3d.h and interior_point.py.
TOLERANCE = 1e-6
# Answers that differ by more than this are not answers to the same question.
AGREEMENT = 1e-5
THREAD_VARIABLES = ["OMP", "OPENBLAS", "MKL", "BLIS", "RAYON"]


@dataclass
class Entry:
    """A line of the table: one solver's runs, and the line of Exapen's that it is compared with."""

    name: str
    reference: str
    runs: list[Record] = field(default_factory=list)
    failure: str | None = None

    def add(self, record: Record, seconds: str, answer: str) -> None:
        self.runs.append({**record, "seconds": record[seconds], "answer": record[answer]})

    def median(self, key: str) -> float | None:
        values = [run.get(key) for run in self.runs]
        known = [float(value) for value in values if value is not None]
        return statistics.median(known) if known and not self.failure else None


def run(command: list[str], limit: float) -> Record:
    """The JSON that a program prints last, or a record whose status says why there is none."""
    environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in THREAD_VARIABLES}
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, env=environment, timeout=limit, check=False
        )
    except subprocess.TimeoutExpired:
        return {"status": f"no result within {limit:g} s"}
    for line in reversed(done.stdout.splitlines()):
        if line.startswith("{") and line.endswith("}"):
            return dict(json.loads(line))
    return {"status": f"exit code {done.returncode}: {' '.join(done.stderr.split())[-200:]}"}


def control3d_round(
    commands: dict[str, list[str]], entries: dict[str, Entry], arguments: argparse.Namespace
) -> None:
    for name, command in commands.items():
        entry = entries.setdefault(name, Entry(name, "Exapen"))
        if entry.failure:
            continue
        record = run([*command, str(arguments.grid)], arguments.time_limit)
        if record["status"] != "solved":
            entry.failure = record["status"]
        elif max(record["primal_residual"], record["dual_residual"]) > TOLERANCE:
            entry.failure = f"a residual is above {TOLERANCE:g}"
        else:
            entry.add(record, "seconds", "objective")
        print(f"  {name}: {entry.failure or record['seconds']}", file=sys.stderr)


def krylov_round(
    commands: dict[str, list[str]], entries: dict[str, Entry], arguments: argparse.Namespace
) -> None:
    for name, command in commands.items():
        record = run([*command, str(arguments.length)], arguments.time_limit)
        if "krylov" not in record:
            entries[name] = Entry(name, name, failure=record["status"])
        for row, ours in zip(record.get("krylov", []), ["CG", "MINRES-QLP"], strict=False):
            label = f"{name} {row['method'].upper()}"
            entry = entries.setdefault(label, Entry(label, f"Exapen {ours}"))
            entry.add(row, "seconds_per_iteration", "solution_norm")


def summarize(entries: dict[str, Entry]) -> list[Record]:
    rows = []
    for entry in entries.values():
        ours = entries.get(entry.reference, Entry("", ""))
        answer, expected = entry.median("answer"), ours.median("answer")
        if answer and expected and not math.isclose(answer, expected, rel_tol=AGREEMENT):
            entry.failure = f"its answer {answer:.9g} is not Exapen's {expected:.9g}"
        keys = ["seconds", "iterations", "products", "peak_memory_bytes", "answer"]
        medians = {key: entry.median(key) for key in keys}
        seconds, reference = medians["seconds"], ours.median("seconds")
        ratio = seconds / reference if seconds and reference else None
        rows.append({**vars(entry), **medians, "ratio": ratio})
    return rows


def digits(value: float | None) -> str:
    """Three significant digits, or all those before the point."""
    if value is None:
        return "–"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def markdown(rows: list[Record], answer: str) -> str:
    lines = [
        f"| Solver | Seconds | Range | Time ÷ Exapen's | Iterations | Products | MB | {answer} |",
        "|---|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for row in rows:
        if row["failure"]:
            cells = [html.escape(row["failure"], quote=False).replace("|", "\\|"), *[""] * 6]
        else:
            times, memory = [run["seconds"] for run in row["runs"]], row["peak_memory_bytes"]
            figures = [row["ratio"], row["iterations"], row["products"], memory and memory / 1e6]
            cells = [digits(row["seconds"]), f"{digits(min(times))}–{digits(max(times))}"]
            cells += [*map(digits, figures), f"{row['answer']:.8g}"]
        lines.append(f"| {' | '.join([row['name'], *cells])} |")
    return "\n".join(lines)


def bars(rows: list[Record], title: str, bench: str) -> str:
    """The times as an SVG picture, which `exapen-bench` draws."""

    def bar(row: Record) -> Record:
        ours = row["name"] == row["reference"]
        label = f"{digits(row['seconds'])} s" if row["seconds"] else "no result"
        label += f" ({digits(row['ratio'])}×)" if row["ratio"] and not ours else ""
        return {"name": row["name"], "value": row["seconds"], "label": label, "stands_out": ours}

    rows = sorted(rows, key=lambda row: (row["reference"], row["seconds"] or math.inf))
    chart = json.dumps({"title": title, "unit": "seconds", "bars": [bar(row) for row in rows]})
    return subprocess.check_output([bench, "bars"], input=chart, encoding="utf-8")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Compares Exapen with the installed peers.")
    parser.add_argument("comparison", choices=["control3d", "krylov"])
    parser.add_argument("--grid", type=int, default=31, help="of control3d: 3, 7, 15, 31, ...")
    parser.add_argument("--length", type=int, default=1 << 24, help="of the Krylov vectors")
    parser.add_argument("--peers", nargs="+", choices=programs.OPTIMIZERS, help="default: all")
    parser.add_argument("--options", default="", help="Exapen's for control3d: 'key=value ...'")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=900, help="seconds for each run")
    parser.add_argument("--bench", type=Path, help="an exapen-bench to use instead of building one")
    parser.add_argument("--output", type=Path, default=Path("bench-results"), help="a folder")
    arguments = parser.parse_args()
    if arguments.grid < 1 or arguments.grid & (arguments.grid + 1):
        parser.error(f"the grid is {arguments.grid}, but must be one less than a power of 2")
    if arguments.repeats < 1 or not 0 < arguments.time_limit < 1e6:
        parser.error("the repeats must be positive, and the time limit between 0 and 1e6")
    return arguments


def main() -> int:
    arguments = parse()
    arguments.output.mkdir(parents=True, exist_ok=True)
    bench = str(arguments.bench.resolve(strict=True) if arguments.bench else programs.build_bench())
    if arguments.comparison == "control3d":
        title, answer = f"control3d on grid {arguments.grid}", "Objective"
        ours = ["solve", "control3d", *arguments.options.split(), "--json", "--grid"]
        wanted, one_round = arguments.peers or programs.OPTIMIZERS, control3d_round
    else:
        title, answer = f"One Krylov iteration on {arguments.length} unknowns", "‖x‖"
        ours = ["kernels", "--only=krylov", "--repeats=1", "--json", "--length"]
        wanted, one_round = ["ksp"], krylov_round
    peers, notes = programs.find(wanted)
    commands = {"Exapen": [bench, ours[0], "--threads=1", *ours[1:]], **peers}

    entries: dict[str, Entry] = {}
    try:
        for repeat in range(arguments.repeats):
            print(f"round {repeat + 1} of {arguments.repeats}", file=sys.stderr)
            one_round(commands, entries, arguments)
    except KeyboardInterrupt:
        notes.append("Interrupted: these are the medians of the runs that had finished.")
    rows = summarize({name: e for name, e in entries.items() if e.runs or e.failure})
    if not rows:
        return 1

    title += f", one thread, median of {max(len(row['runs']) for row in rows)}"
    table = "\n\n".join([title, markdown(rows, answer), *notes]) + "\n"
    record = json.dumps({"title": title, "commands": commands, "notes": notes, "rows": rows})
    path = arguments.output / f"compare-{arguments.comparison}"
    print(table, end="")
    path.with_suffix(".md").write_text(table, encoding="utf-8")
    path.with_suffix(".json").write_text(record + "\n", encoding="utf-8")
    path.with_suffix(".svg").write_text(bars(rows, title, bench), encoding="utf-8")
    print(f"results are in {arguments.output}", file=sys.stderr)
    return int(any(row["failure"] for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
