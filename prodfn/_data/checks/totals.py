"""A firm or a product that is the sum of the others."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, Ints
from ..._core.sample import Sample
from ..._diagnostics.wording import counted
from ..panel.panel import Panel
from ..table.labels import level_label

_WORD = re.compile(
    r"\b((sub)?tota(l|ls|le|ux)|all|sum|summe|(ins)?gesamt|aggregate)\b", re.IGNORECASE
)


def total_doubts(sample: Sample, panel: Panel) -> Iterator[str]:
    """`sample` has the panel's rows. A total is the largest of all, so the search starts there."""
    size = sample.output if sample.revenue is None else sample.revenue
    top = int(np.argmax(size == np.fmax.reduce(size)))
    roles = [(panel.entity_names, "firms", panel.firm, panel.firms, panel.time)]
    if panel.product is not None:
        cell = panel.firm * len(panel.times) + panel.time
        roles.append(([panel.keys.product], "products", panel.product, panel.products, cell))
    for names, kind, codes, levels, cell in roles:
        rows = np.flatnonzero(cell == cell[top])
        label = levels[codes[top] : codes[top] + 1].tolist()[0]
        if _WORD.search(str(label)):  # with subtotals, it takes them all to match the rest
            chosen = np.flatnonzero([bool(_WORD.search(str(each))) for each in levels])
            if (
                not _ratios(size[rows], np.isin(codes[rows], chosen), cell[rows]).max(initial=0)
                > 0.9
            ):
                continue
        else:
            chosen = codes[top : top + 1]
            first = _ratios(size[rows], codes[rows] == codes[top], cell[rows])
            if not (abs(first - 1) < 0.05).any():
                continue
            ratios = _ratios(size, codes == codes[top], cell)
            if not np.median(abs(ratios - 1)) < (1e-2 if len(ratios) > 3 else 1e-4):
                continue
        labels = levels[chosen].tolist()
        column = f"df[{names[0]!r}]" if len(names) == 1 else f"df.set_index({names!r}).index"
        yield (
            f"{' and '.join(map(str, names))} {level_label(label)!r} looks like a total of other "
            f"{kind}, and counts as one of them. Leave out such totals, which fill "
            f"{counted(int(np.isin(codes, chosen).sum()), 'row')}: "
            f"df = df[~{column}.isin({labels!r})]"
        )
        return


def _ratios(logs: Array, own: Array, cell: Ints) -> Array:
    """In each cell that has the own rows and two or more others, their sum over the others'."""
    x = np.exp(np.nan_to_num(logs, nan=-np.inf).clip(max=300))
    cell = cell - cell.min()
    mine = np.bincount(cell, x * own)
    rest = np.bincount(cell, x * ~own)
    both = (mine > 0) & (rest > 0) & (np.bincount(cell, ~own) > 1)
    return mine[both] / rest[both]
