"""Which groups of by= a saved file may hold."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from .._data.panel.groups import Grouping
from .._data.panel.keys import Keys
from .._data.panel.panel import Panel
from .._diagnostics.wording import listing
from .._storage.disclosure.censor import first_clause
from .._storage.disclosure.rule import PICKS, TooFewFirmsError
from .fitted import Fitted


def released_fits(
    fits: Mapping[Hashable, Fitted], least: int
) -> tuple[dict[Hashable, Fitted], tuple[str, ...], list[str]]:
    """Those that can be saved, what was withheld from them, and the terms that others fell to."""
    kept = {}
    refusals = []
    for label, res in fits.items():
        try:
            kept[label] = res._released(least)
        except TooFewFirmsError as error:
            # The other groups' formula would still have the id that such a term picks.
            if any(PICKS.search(x) and res._design.entity in x for x in error.terms):
                raise
            refusals.append(error)
    if not kept:
        raise refusals[0]
    notes: dict[str, list[Hashable]] = {}
    for label, res in kept.items():
        for note in res.withheld:
            notes.setdefault(note, []).append(label)
    terms = sorted({term.split("[")[0] for error in refusals for term in error.terms})
    return kept, tuple(f"{note} in {listing(map(repr, x))}" for note, x in notes.items()), terms


def released_failures(
    failures: Mapping[Hashable, str], grouping: Grouping, keys: Keys, least: int
) -> dict[Hashable, str]:
    """A group that failed keeps its label if it has enough firms in the table."""
    if not failures:
        return {}
    panel = Panel(grouping.table, keys, unique=False)
    firm = np.full(len(grouping.table.index), -1)
    firm[panel.order] = panel.firm
    return {
        label: first_clause(why)
        for label, why in failures.items()
        if np.count_nonzero(np.unique(firm[grouping.rows[label]]) >= 0) >= least
    }
