"""A firm or a product that is the sum of the others."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import counted
from ..panel.panel import Panel
from ..table.labels import level_label

_TOTAL_WORD = re.compile(
    r"\b((sub)?tota(l|ls|le|ux)|all|sum|summe|(ins)?gesamt|aggregate)\b", re.IGNORECASE
)


@dataclass(frozen=True)
class _Members:
    """Firms or products, one of which may be the sum of the others in its cell."""

    noun: str
    columns: list[Hashable]  # that name them
    labels: pd.Index
    codes: Ints  # of each row, among `labels`
    cell: Ints  # of each row: the period for firms, and the firm-year for products


def total_doubts(sample: Sample, panel: Panel) -> Doubts:
    """`sample` has the panel's rows. A total is the largest of all, so the search starts there."""
    size = sample.output if sample.revenue is None else sample.revenue
    largest = int(np.argmax(size == np.fmax.reduce(size)))
    kinds = [_Members("firms", panel.entity_names, panel.firms, panel.firm, panel.time)]
    if panel.product is not None:
        firm_year = panel.firm * len(panel.times) + panel.time
        columns = [panel.keys.product]
        kinds.append(_Members("products", columns, panel.products, panel.product, firm_year))
    for members in kinds:
        totals = _totals(members, size, largest)
        if len(totals):
            return (_total_doubt(members, totals, largest, panel),)
    return ()


def _label_of(members: _Members, row: int) -> Hashable:
    code = members.codes[row]
    label: Hashable = members.labels[code : code + 1].tolist()[0]  # as a Python value
    return label


def _totals(members: _Members, size: Array, largest: int) -> Ints:
    """The codes of those that are totals, judged by the cell of the largest row. Often none."""
    codes = members.codes
    cell = members.cell
    none = codes[:0]
    rows = np.flatnonzero(cell == cell[largest])
    if _TOTAL_WORD.search(str(_label_of(members, largest))):
        # With subtotals, it takes them all to match the rest.
        named = np.flatnonzero([bool(_TOTAL_WORD.search(str(each))) for each in members.labels])
        ratios = _ratios(size[rows], np.isin(codes[rows], named), cell[rows])
        return named if ratios.max(initial=0) > 0.9 else none
    # One cell is enough to clear nearly every table, and far cheaper than all of them.
    ratios = _ratios(size[rows], codes[rows] == codes[largest], cell[rows])
    if not (abs(ratios - 1) < 0.05).any():
        return none
    ratios = _ratios(size, codes == codes[largest], cell)
    tolerance = 1e-2 if len(ratios) > 3 else 1e-4
    return codes[largest : largest + 1] if np.median(abs(ratios - 1)) < tolerance else none


def _total_doubt(members: _Members, totals: Ints, largest: int, panel: Panel) -> Doubt:
    names = members.columns
    firms = min(panel.count_firms(members.codes == code) for code in totals)
    return Doubt(
        "total-row",
        "{columns} {label} looks like a total of other {members}, and counts as one of them. "
        "Leave out such totals, which fill {rows}: df = df[~{key}.isin({labels})]",
        columns=" and ".join(map(str, names)),
        label=Example(repr(level_label(_label_of(members, largest))), firms),
        members=members.noun,
        rows=counted(int(np.isin(members.codes, totals).sum()), "row"),
        key=f"df[{names[0]!r}]" if len(names) == 1 else f"df.set_index({names!r}).index",
        labels=Example(repr(members.labels[totals].tolist()), firms),
    )


def _ratios(logs: Array, own: Mask, cell: Ints) -> Array:
    """In each cell that has the own rows and two or more others, their sum over the others'."""
    levels = np.exp(np.nan_to_num(logs, nan=-np.inf).clip(max=300))
    cell = cell - cell.min()
    own_sum = np.bincount(cell, levels * own)
    other_sum = np.bincount(cell, levels * ~own)
    both = (own_sum > 0) & (other_sum > 0) & (np.bincount(cell, ~own) > 1)
    return own_sum[both] / other_sum[both]
