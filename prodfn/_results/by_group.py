"""by=: one fit for each group of rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Mask
from .._design.columns import Builder
from .._design.design import Design, Specification, build
from .._design.exits import last_times
from .._design.groups import By, Grouping
from .._design.panel import Panel
from .._design.table import Data, Table
from .._errors import DataError, FormulaError
from .._inference.parallel import run
from .estimation import Estimation
from .fitted import Fitted
from .groups import GroupResults
from .results import Results


@dataclass(frozen=True)
class _OneGroup:
    estimation: Estimation

    def __call__(self, design: Design) -> Fitted | str:
        """The results without the data, which the caller has, or why there are none."""
        try:
            return replace(self.estimation(design, design.sample), _source=None)
        except DataError as error:
            return str(error)


def _refuse_split_firm_years(grouping: Grouping, panel: Panel) -> None:
    group = np.full(len(grouping.table.index), -1)
    for code, rows in enumerate(grouping.rows.values()):
        group[rows] = code
    same = (np.diff(panel.firm) == 0) & (np.diff(panel.time) == 0)
    if len(split := np.flatnonzero(same & (np.diff(group[panel.order]) != 0))):
        raise DataError(
            f"{grouping.name} differs across the products of a firm-year, for one in "
            f"{grouping.table.rows(panel.order[split[0] : split[0] + 2])}. Each group would get "
            "the firm's whole inputs. Give a firm-year one group, such as its main product's."
        )


def _seen_later(spec: Specification, table: Table, panel: Panel) -> Mask:
    out = np.zeros(len(table.index), dtype=bool)
    if spec.needs.optional_proxy:  # the fit or one of its alternatives may correct for exit
        terms = (spec.roles.output, *spec.roles.free, *spec.roles.state)
        present = np.isfinite(Builder(table, panel, {}).variables(terms)).sum(axis=1) > 0
        out[panel.order] = panel.time < last_times(panel, present)
    return out


def fit_groups(estimation: Estimation, spec: Specification, data: Data, by: By) -> GroupResults:
    table = Table(data)
    grouping, panel = Grouping(table, by), Panel(table, spec.keys, unique=False)
    spec = replace(spec, keys=panel.keys)  # one period for every group
    if spec.needs.products:
        _refuse_split_firm_years(grouping, panel)
    stays = _seen_later(spec, table, panel)  # moving to another group is no exit

    designs: dict[Hashable, Design] = {}
    outcomes: dict[Hashable, Fitted | str] = dict.fromkeys(grouping.rows, "")
    for label, rows in grouping.rows.items():
        try:
            designs[label], _ = build(
                spec, table.take(rows), estimation.family._screen, stays[rows]
            )
        except DataError as error:
            if isinstance(error, FormulaError):  # an unknown column is no one group's fault
                raise
            outcomes[label] = str(error)
    # A group's arrays travel once, and all its bootstrap draws run where they land.
    outer = estimation.resampling
    work = _OneGroup(replace(estimation, resampling=replace(outer, n_jobs=1, progress=False)))
    light = [replace(design, table=None) for design in designs.values()]
    done = run(work, light, n_jobs=outer.n_jobs, progress=outer.progress, label="Groups")
    for (label, design), outcome in zip(designs.items(), done, strict=True):
        if isinstance(outcome, Results):
            outcome = replace(outcome, _estimation=estimation)
        outcomes[label] = outcome if isinstance(outcome, str) else replace(outcome, _source=design)
    return GroupResults._of(grouping, outcomes, panel.period_doubts)
