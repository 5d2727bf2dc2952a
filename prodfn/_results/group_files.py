"""Which groups of by= a saved file may hold."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from .._data.panel.groups import Grouping
from .._data.panel.keys import Keys
from .._data.panel.panel import Panel
from .._diagnostics.doubt import WITHHELD, Doubt, Example
from .._diagnostics.errors import DataError, reason_for
from .._diagnostics.wording import listing
from .._storage.disclosure.examples import without_examples
from .._storage.disclosure.rule import PICKS, TooFewFirmsError
from .fitted import Fitted


def failure(error: DataError) -> Doubt:
    """Why a group has no fit. The message may quote its rows, so a file has the short reason."""
    message = Example(str(error), instead=reason_for(error, WITHHELD))
    return Doubt("group-failed", "{message}", message=message)


def released_fits(
    fits: Mapping[Hashable, Fitted], least: int
) -> tuple[dict[Hashable, Fitted], tuple[str, ...], list[str]]:
    """The fits that can be saved, what was withheld from them, and the terms that bar the rest."""
    kept = {}
    refusals = []
    for label, res in fits.items():
        try:
            kept[label] = res._released(least)
        except TooFewFirmsError as error:
            # The other groups' formula would still have the id that such a term picks.
            if any(PICKS.search(term) and res._design.entity in term for term in error.terms):
                raise
            refusals.append(error)
    if not kept:
        raise refusals[0]
    terms = sorted({term.split("[")[0] for error in refusals for term in error.terms})
    return kept, _notes_with_groups(kept), terms


def _notes_with_groups(fits: Mapping[Hashable, Fitted]) -> tuple[str, ...]:
    """Each note on what was withheld, once, with the groups that have it."""
    groups: dict[str, list[Hashable]] = {}
    for label, res in fits.items():
        for note in res.withheld:
            groups.setdefault(note, []).append(label)
    # A note on examples alone stays one.
    return tuple(
        type(note)(f"{note} in {listing(map(repr, labels))}") for note, labels in groups.items()
    )


def released_failures(
    failures: Mapping[Hashable, str], grouping: Grouping, keys: Keys, least: int
) -> dict[Hashable, str]:
    """A group that failed keeps its label and a short reason, if it has enough firms."""
    if not failures:
        return {}
    panel = Panel(grouping.table, keys, unique=False)
    firm = np.full(len(grouping.table.index), -1)
    firm[panel.order] = panel.firm
    released = {}
    for label, why in failures.items():
        firms = np.count_nonzero(np.unique(firm[grouping.rows[label]]) >= 0)
        if firms < least:
            continue
        # Plain text does not say what it quotes.
        released[label] = str(without_examples(why, least)) if isinstance(why, Doubt) else WITHHELD
    return released
