"""Why rows are left out."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Ints, Mask
from ..._diagnostics.doubt import Example
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing


class Reasons:
    """For each row of the user's table, the first reason found to leave it out."""

    def __init__(self, rows: int) -> None:
        self.codes = np.full(rows, -1, dtype=np.int16)  # among `labels`, or -1 for a row in use
        self.labels: list[str] = []
        self.examples: dict[str, Example] = {}  # the labels that quote a value from the table

    def add(self, label: str, positions: Ints) -> None:
        positions = positions[self.codes[positions] < 0]
        if len(positions):
            if label not in self.labels:
                self.labels.append(label)
            self.codes[positions] = self.labels.index(label)

    def refine(self, label: str, better: Example, positions: Ints) -> None:
        """Give those of these rows that have the reason `label` one that quotes their value."""
        if label not in self.labels:
            return
        positions = positions[self.codes[positions] == self.labels.index(label)]
        if len(positions):
            self.codes[positions] = -1
            self.add(better.text, positions)
            self.examples[better.text] = better

    def series(self, index: pd.Index) -> pd.Series:
        rows = np.flatnonzero(self.codes >= 0)
        labels = np.array(self.labels, dtype=object)[self.codes[rows]]
        return pd.Series(labels, index=index[rows], name="dropped", dtype=str)

    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.labels))
        return {label: n for label, n in zip(self.labels, counts.tolist(), strict=True) if n}

    def causes(self) -> str | Example:
        """The reasons with their counts, as one phrase. It is an example if any of them is."""
        whole = []
        censored = []
        for label, count in self.counts().items():
            example = self.examples.get(label)
            whole.append(f"{label} ({count:,})")
            censored.append(f"{example.instead if example else label} ({count:,})")
        if not self.examples:
            return listing(whole)
        firms = min(example.firms for example in self.examples.values())
        return Example(listing(whole), firms, instead=listing(censored))

    def require_some(self, usable: Mask) -> None:
        if not usable.any():
            raise DataError(
                f"Too few rows: every one is left out, for {self.causes()}. Check those columns.",
                reason="Too few rows",
            )
