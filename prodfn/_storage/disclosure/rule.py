"""The least number of firms behind a saved figure, and what it has cost one fit so far."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask, columns, complete
from ..._core.linear import whitening
from ..._core.sample import Sample
from ..._data.design.design import Design
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import counted, listing
from ..._output.layout import Facts

FEWEST_FIRMS = 2
# In a term that spells out the ids or labels that it is for, such as I(firm == 7).
PICKS = re.compile(r"[=!]=| in [\[({]")
Rows = Ints | Mask | slice
_ALL = slice(None)


class TooFewFirmsError(DataError):
    """The fit cannot do without a figure that the rule forbids. `terms` have such figures."""

    def __init__(self, message: str, terms: tuple[str, ...] = ()) -> None:
        super().__init__(f"This fit cannot be saved: {message}")
        self.terms = terms


def too_few(least: int) -> str:
    return "a single firm" if least == FEWEST_FIRMS else f"fewer than {least:,} firms"


class ExamplesNote(str):
    """A note on what a file leaves out, where that is only quoted text and no row needs it."""


def withheld_doubt(notes: tuple[str, ...], least: int) -> Doubt:
    wording = "The file leaves out what rests on {too_few}: {notes}."
    if not all(isinstance(note, ExamplesNote) for note in notes):
        wording += " Rows that need it may get NaN. To keep it, merge the small ones and fit again."
    return Doubt("withheld", wording, too_few=too_few(least), notes="; ".join(notes))


def withheld_facts(notes: tuple[str, ...], least: int) -> Facts:
    return Facts((("Withheld", f"what rests on {too_few(least)}: {'; '.join(notes)}"),))


def firms_by_code(codes: Ints, firm: Ints, count: int) -> Ints:
    """How many firms have each of `count` codes. A code of -1 is none."""
    pairs = pd.unique((firm.astype(np.int64) * count + codes)[codes >= 0])
    return np.bincount(pairs % max(count, 1), minlength=count)


class DisclosureRule:
    """Rows are positions in `sample`, which holds those that the fit used.

    A family takes figures out of its model, and adds to `names` and `labels`. The estimates with
    those names, and every estimate or text that has one of those labels, then go too.
    """

    def __init__(self, sample: Sample, least: int) -> None:
        self.sample = sample
        self.least = least
        self.names: set[str] = set()
        self.labels: set[str] = set()
        self._counts: Counter[tuple[str, str]] = Counter()

    def note(self, what: str, count: int, noun: str) -> None:
        """`what` has a place for the counted noun, as "the effects of {}" does."""
        if count:
            self._counts[what, noun] += int(count)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            what.replace("{}", counted(count, noun), 1)
            for (what, noun), count in self._counts.items()
        )

    def few(self, rows: Rows = _ALL) -> bool:
        """Whether these rows have too few firms."""
        return len(pd.unique(self.sample.firm[rows])) < self.least

    def thin(self, codes: Ints, count: int, rows: Rows = _ALL) -> Mask:
        """Which of `count` codes some firms have on these rows, but too few."""
        firms = firms_by_code(codes[rows], self.sample.firm[rows], count)
        return (firms > 0) & (firms < self.least)

    def by_product(
        self, values: Array, products: Sequence[int] | Ints | None = None, rows: Rows = _ALL
    ) -> Array:
        """Figures for these products or all, with NaN for one that has too few firms on `rows`."""
        assert self.sample.product is not None
        thin = self.thin(self.sample.product, len(self.sample.names.products), rows)
        return self.blanked(values, thin if products is None else thin[list(products)])

    def by_kind(self, values: Array, kind: Ints, names: Sequence[str]) -> Array:
        """Figures by product, where a kind shares one, with NaN for a kind with too few firms.

        `names` are those of the estimates by kind, or none.
        """
        if not names:  # the user gave the figures
            return self.by_product(values)
        thin = self.thin(kind[self.sample.product], len(names))
        self.names.update(itertools.compress(names, thin))
        return self.blanked(values, thin[kind] & (kind >= 0))

    def by_market(self, values: Array) -> Array:
        """Figures (periods, products), with NaN for a market that has too few firms."""
        market = self.sample.time * values.shape[1] + self.sample.product
        return self.blanked(values, self.thin(market, values.size).reshape(values.shape))

    def blanked(self, values: Array, thin: Mask) -> Array:
        out = values.astype(float)
        self.note("{} by product or market", np.isfinite(out[thin]).sum(), "figure")
        out[thin] = np.nan
        return out

    def forbids(self, rows: Ints) -> bool:
        """Whether an equation with a law of motion, fitted on these rows, must be withheld."""
        return self.few(rows[self.sample.back[rows] > 0]) or bool(self.thin_terms(rows))

    def withhold_equation(self, label: str | None, names: Sequence[str] = ()) -> None:
        self.labels.update([label] if label else [])
        self.names.update(names)
        self.note("{} of products or product sets", 1, "equation")

    def thin_terms(self, rows: Ints | slice = _ALL) -> list[str]:
        """The columns that set too few of these rows' firms apart from all the others."""
        sample = self.sample
        names = sample.names
        every_row = np.ones(len(sample), dtype=bool)
        has_lag = sample.back > 0
        production = columns(sample.inputs, sample.controls)
        first_stage = columns(sample.third_part, sample.shifters)
        # Each equation's names, its columns, and the rows that it is fitted on.
        equations = [
            (names.inputs + names.controls, production, every_row),
            (names.third_part + names.shifters, first_stage, sample.proxied),
            (names.motion, sample.motion, has_lag),
        ]
        if sample.instruments is not None:
            equations.append((names.instruments, sample.instruments, has_lag))
        positions = np.arange(len(sample))[rows]
        found = list[str]()
        for labels, x, used in equations:
            if not labels:
                continue
            own = positions[(used & complete(x))[positions]]
            if len(own):
                found += thin_columns(labels, x[own], sample.firm[own], self.least)
        return list(dict.fromkeys(found))

    def refuse_terms(self, names: list[str]) -> TooFewFirmsError:
        return TooFewFirmsError(
            f"{listing(names)} would give {too_few(self.least)} a coefficient, which the file "
            "would hold with its label. Drop the term or merge its small levels, and fit again.",
            tuple(names),
        )


def require_firms(design: Design, rule: DisclosureRule) -> None:
    """Refuse a fit whose estimates as a whole, or one of whose coefficients, break the rule."""
    sample = rule.sample
    spec = design.specification
    rows: Rows = _ALL
    if spec.needs.firm_effects:  # any two periods serve
        rows = np.r_[False, np.diff(sample.firm) == 0]
    elif spec.needs.lags:
        rows = sample.back > 0
    if rule.few(rows):
        raise TooFewFirmsError(
            f"its estimates rest on {too_few(rule.least)}. Pool it with similar firms."
        )
    if terms := list(design.lone_terms) or rule.thin_terms():
        raise rule.refuse_terms(terms)
    roles = spec.roles
    for term in (*roles.controls, *roles.first_stage, *roles.motion, *(roles.instruments or ())):
        if "bs(" in term.name:
            wording = "The file holds the knots of {term}, which may be firms' own values."
            warn(Doubt("spline-knots", wording, term=term.name))


def thin_columns(names: tuple[str, ...], x: Array, firm: Ints, least: int) -> Iterator[str]:
    """The columns that are nonzero for too few firms, or that add up to such a column.

    They do where a set of dummies leaves out a level with few firms.
    """
    flags = {}
    terms = dict[str, list[int]]()
    for j, (name, column) in enumerate(zip(names, x.T, strict=True)):
        flag = _unusual(column)
        if flag.any() and not flag.all():
            flags[j] = flag
            terms.setdefault(name.split("[")[0], []).append(j)
            if len(pd.unique(firm[flag])) < least:
                yield name
                return
    if not flags:
        return
    # Each term's columns, and then all of them. A cell is a pattern of their flags.
    for group in dict.fromkeys(map(tuple, [*terms.values(), flags])):
        cell = np.zeros(len(x), dtype=np.intp)
        for j in group:
            cell = pd.factorize(2 * cell + flags[j])[0]
        thin = firms_by_code(cell, firm, cell.max() + 1) < least
        if thin.any() and _stands_alone(x, np.where(thin[cell], cell, -1)):
            yield from (names[j] for j in group)
            return


def _unusual(column: Array) -> Mask:
    """The rows that differ from the value that half of them have, or else from zero."""
    median = np.quantile(column, 0.5, method="lower")
    common = 2 * np.count_nonzero(column == median) >= len(column)
    return np.asarray(column != (median if common else 0))


def _stands_alone(x: Array, cell: Ints) -> bool:
    """Whether a constant and the columns add up to one that is zero outside one cell.

    With Q an orthonormal basis of them, that is so where the cell's rows of Q have a singular
    value of one. Their leverages then sum to at least one, which is cheaper to check first.
    """
    x = columns(np.ones(len(x)), x - x.mean(axis=0))
    rows = np.flatnonzero(cell >= 0)
    basis = x[rows] @ whitening(x.T @ x)
    cell = cell[rows]
    whole = 1 - 1e-8
    suspects = np.flatnonzero(np.bincount(cell, (basis**2).sum(axis=1)) > whole)
    return any(np.linalg.norm(basis[cell == code], 2) > whole for code in suspects)
