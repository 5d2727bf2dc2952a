"""Writing measured figures into the manual."""

from __future__ import annotations

import importlib
import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


def modules(folder: str) -> list[ModuleType]:
    """Those of the classic families come first."""
    names = [path.stem for path in (ROOT / "benchmarks" / folder).glob("*.py")]
    names.sort(key=lambda name: (name != "classic", name))
    return [importlib.import_module(f"{folder}.{name}") for name in names]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found[1] if found else platform.processor() or platform.machine()
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    return f"{os.cpu_count()} cores of {processor} ({platform.system()}, {versions})"


def commit(*paths: str) -> str:
    """The last one that changed these paths, or any."""
    git = partial(subprocess.check_output, cwd=ROOT, text=True)
    if git(["git", "status", "--porcelain", "prodfn", "benchmarks/*.py"]):
        sys.exit("The page names the commit that it was measured at. Commit your changes first.")
    return git(["git", "log", "-1", "--format=%h", "--", *paths]).strip()


def table(lines: Sequence[Sequence[str]], header: Sequence[str]) -> str:
    """In Markdown, without a last column that is empty."""
    width = len(header) - (not any(line[-1] for line in lines))
    rows = [header, ["---"] * width, *lines]
    return "\n".join(f"| {' | '.join(row[:width])} |" for row in rows)


def write_tables(page: str, tables: dict[str, str]) -> None:
    """Each takes the place of the paragraph that follows its mark."""
    path = ROOT / "docs" / f"{page}.md"
    text = path.read_text(encoding="utf-8")
    for name, table in tables.items():
        before, mark, rest = text.partition(f"<!-- measured: {name} -->\n")
        if not mark:
            raise ValueError(f"{path.name} has no mark for {name}.")
        text = "\n\n".join([before + mark + table, *rest.rstrip().split("\n\n")[1:]]) + "\n"
    path.write_text(text, encoding="utf-8")
