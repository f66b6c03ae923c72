"""Prints THIRD-PARTY-NOTICES, from the crates of Cargo.lock that each shipped binary links."""

import json
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

Package = dict[str, Any]

ROOT = Path(__file__).resolve().parents[1]
BINARIES = {
    "exapen-python": "python",
    "exapen-c": "libexapen",
    "exapen-ampl": "exapen",
    "exapen-bench": "exapen-bench",
}
# Fixed, so that the file is the same on every machine.
TARGETS = [
    "x86_64-unknown-linux-gnu",
    "aarch64-unknown-linux-gnu",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
]
NOTICE = re.compile(r"(licen[cs]e|copying|notice|authors)\b(?!.*\.rs$)", re.IGNORECASE)
OTHER_CHOICE = re.compile(r"licen[cs]e-(apache|zlib)", re.IGNORECASE)
MIT_GRANT = "Permission is hereby granted"

PREFACE = """\
Third-party notices

Exapen's binaries for Linux and macOS contain the Rust crates below, unchanged. Each is used under
the MIT licence, which it offers alone or as a choice. Where a crate has code from other projects,
that code keeps their terms, which follow the crate's own. The source is at the address given.

The binaries are the Python package's extension (python), the C library (libexapen), and the
programs exapen and exapen-bench. All also contain Rust's standard library, under the MIT licence.
The file COPYRIGHT-library.html of a Rust toolchain lists its parts.

This file is generated: python3 .ci/notices.py > THIRD-PARTY-NOTICES
"""


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--locked", "--quiet"]
    return subprocess.check_output(command, cwd=ROOT, encoding="utf-8")


def linked(package: str) -> set[tuple[str, str]]:
    """Names and versions. Build scripts and procedural macros leave no crate in a binary."""
    targets = [f"--target={target}" for target in TARGETS]
    tree = cargo("tree", "-p", package, "--edges=normal,no-proc-macro", "--prefix=none", *targets)
    return set(re.findall(r"^(\S+) v(\S+)", tree, re.MULTILINE))


def mit(holders: str) -> str:
    """The standard text, for a crate that names the licence but does not carry it."""
    own = (ROOT / "LICENSE-MIT").read_text(encoding="utf-8")
    return f"MIT License\n\nCopyright (c) {holders}\n\n{own[own.index(MIT_GRANT) :].strip()}"


def notices(package: Package) -> list[str]:
    expression = package["license"] or "none"
    if "AND" in expression or "MIT" not in re.split(r" OR |/", expression):
        sys.exit(f"error: {package['name']} has the licence {expression}, which needs a decision")
    files = sorted(Path(package["manifest_path"]).parent.rglob("*"))
    files = [
        file for file in files if NOTICE.match(file.name) and not OTHER_CHOICE.match(file.name)
    ]
    texts = [file.read_text(encoding="utf-8").strip("\n") for file in files if file.is_file()]
    # A link that was packed as a file holds only its target.
    texts = [text for text in texts if not text.startswith("../")]
    if not any(MIT_GRANT in text for text in texts):
        authors = ", ".join(author.split("<")[0].strip() for author in package["authors"])
        texts.insert(0, mit(authors or f"the authors of {package['name']}"))
    return texts


def main() -> None:
    platforms = [f"--filter-platform={target}" for target in TARGETS]
    packages = json.loads(cargo("metadata", "--format-version=1", *platforms))["packages"]
    contents = {binary: linked(package) for package, binary in BINARIES.items()}
    owners = {mit("The Rust Project Contributors"): ["Rust's standard library"]}
    lines = [PREFACE]
    for package in sorted(packages, key=lambda package: (package["name"], package["version"])):
        key = package["name"], package["version"]
        binaries = [binary for binary, crates in contents.items() if key in crates]
        if package["source"] is None or not binaries:
            continue
        lines.append(f"{' '.join(key)} ({package['license']}), in {', '.join(binaries)}")
        lines.append(f"    {package['repository']}")
        for text in dict.fromkeys(notices(package)):
            owners.setdefault(text, []).append(" ".join(key))
    for text, names in owners.items():
        heading = textwrap.fill(", ".join(names), 100, break_on_hyphens=False)
        lines += ["", "=" * 100, heading, "=" * 100, "", *map(str.rstrip, text.splitlines())]
    sys.stdout.buffer.write("\n".join([*lines, ""]).encode())


if __name__ == "__main__":
    main()
