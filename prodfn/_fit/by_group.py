"""by=: one fit for each group of rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._analyses.regress.first_step import fit_clusters
from .._contract.estimate import Refit
from .._core.arrays import Ints, Mask
from .._data.checks.time import time_doubts
from .._data.design.absent import present_panel
from .._data.design.design import Design, Specification, build
from .._data.design.exits import last_times
from .._data.formula.grammar import Term
from .._data.panel.groups import By, Grouping
from .._data.panel.panel import Panel
from .._data.panel.windows import Windows
from .._data.table.table import Data, Table
from .._data.terms.columns import Builder
from .._data.terms.memory import require_room
from .._diagnostics.doubt import WITHHELD, Doubt, Doubts, Example
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.wording import listing
from .._inference.parallel import run
from .._results.fitted import Fitted
from .._results.group_files import failure
from .._results.groups import GroupResults
from .._results.results import Results
from .estimation import Estimation


@dataclass(frozen=True)
class _OneGroup:
    estimation: Estimation

    def __call__(self, group: tuple[Design, Refit | DataError | None]) -> Fitted | str:
        """The results without the data, which the caller has, or why there are none."""
        design, solver = group
        if isinstance(solver, DataError):
            return failure(solver)
        estimation = replace(self.estimation, solver=solver)
        try:
            return replace(estimation(design, design.sample), _source=None)
        except DataError as error:
            return failure(error)


def _refuse_split_firm_years(grouping: Grouping, panel: Panel) -> None:
    group = grouping.codes
    same = (np.diff(panel.firm) == 0) & (np.diff(panel.time) == 0)
    if len(split := np.flatnonzero(same & (np.diff(group[panel.order]) != 0))):
        raise DataError(
            f"{grouping.name} differs across the products of a firm-year, for one in "
            f"{grouping.table.rows(panel.order[split[0] : split[0] + 2])}. Each group would get "
            "the firm's whole inputs. Give a firm-year one group, such as its main product's."
        )


def _seen_later(spec: Specification, table: Table, panel: Panel, among: Mask | None = None) -> Mask:
    out = np.zeros(len(table.index), dtype=bool)
    if spec.needs.optional_proxy:  # the fit or one of its alternatives may correct for exit
        terms = (spec.roles.output, *spec.roles.free, *spec.roles.state)
        present = np.isfinite(Builder(table, panel, {}).variables(terms)).sum(axis=1) > 0
        present &= True if among is None else among[panel.order]
        out[panel.order] = panel.time < last_times(panel, present)
    return out


def _constants(design: Design) -> dict[Term, float]:
    """The further terms that have one value on the rows where the fit reads them."""
    sample = design.rows.sample
    usable = design.usable
    roles = design.specification.roles
    later = usable & (sample.back > 0) & usable[sample.previous]
    motion = sample.motion_terms
    found = {}
    for terms, names, x in (
        (roles.motion, [sample.names.motion[j] for j in motion.numerical], motion.numbers[later]),
        (roles.controls, sample.names.controls, sample.controls[usable]),
    ):
        for term in (term for term in terms if term.name in names):
            values = x[:, names.index(term.name)]
            if len(values := values[np.isfinite(values)]) and np.ptp(values) == 0:
                found[term] = float(values[0])
    return found


def _idle_terms(designs: dict[Hashable, Design]) -> dict[Hashable, tuple[Term, ...]]:
    """For each group that has any, its constant terms. One that never varies is a mistake."""
    each = {label: _constants(design) for label, design in designs.items()}
    idle = {
        label: tuple(t for t in own if any(other.get(t) != own[t] for other in each.values()))
        for label, own in each.items()
    }
    return {label: terms for label, terms in idle.items() if terms}


def _without(spec: Specification, terms: tuple[Term, ...]) -> Specification:
    controls, motion = (
        tuple(term for term in part if term not in terms)
        for part in (spec.roles.controls, spec.roles.motion)
    )
    return replace(
        spec, roles=replace(spec.roles, controls=controls, motion=motion, constant=terms)
    )


def _idle_doubts(idle: dict[Hashable, tuple[Term, ...]], name: str) -> Doubts:
    terms = dict.fromkeys(term for own in idle.values() for term in own)
    where = [
        f"{term.name} is constant in {name} "
        + listing(repr(str(label)) for label, own in idle.items() if term in own)
        for term in terms
    ]
    wording = "{where}. Such a group is fitted without the term, and has NaN for it in .params."
    unlabeled = (f"{term.name} is constant in {name} {WITHHELD}" for term in terms)
    example = Example("; ".join(where), instead="; ".join(unlabeled))
    return (Doubt("constant-term", wording, where=example),) if idle else ()


def _clusters_in_table(design: Design, codes: Ints) -> Ints:
    """For each of a group's clusters, the code that its rows of the table have in `codes`."""
    cluster = design.sample.cluster
    out = np.empty(cluster.max() + 1, dtype=np.intp)
    out[cluster] = codes[design.rows.order][design.usable]
    return out


def fit_groups(
    estimation: Estimation, spec: Specification, data: Data, by: By, window: int | None
) -> GroupResults:
    table = Table(data).snapshot()
    panel = present_panel(table, spec.keys, spec.roles, unique=False)
    windows = None if window is None else Windows(table, by, panel.keys, window)
    grouping = windows or Grouping(table, by)
    if windows:
        windows.require_periods()
    if window == 1 and spec.needs.lags:
        raise DataError("A single year has no lags, which this family needs. Use window=3.")
    spec = replace(spec, keys=panel.keys)  # one period for every group
    if spec.needs.products and by is not None:
        _refuse_split_firm_years(Grouping(table, by) if windows else grouping, panel)

    @cache
    def stays(center: float | None) -> Mask:
        """Moving to another group is no exit."""
        among = None if windows is None or center is None else windows.around(center)
        return _seen_later(spec, table, panel, among)

    designs: dict[Hashable, Design] = {}
    outcomes: dict[Hashable, Fitted | str] = dict.fromkeys(grouping.rows, "")

    def design_of(label: Hashable, spec: Specification) -> Design:
        rows = grouping.rows[label]
        center = windows.centers[label] if windows else None
        design = build(spec, table.take(rows), estimation.family._screen, stays(center)[rows])[0]
        return replace(design, center=center)

    cells = 0
    for label in grouping.rows:
        try:
            designs[label] = design_of(label, spec)
        except DataError as error:
            if isinstance(error, FormulaError):  # an unknown column is no one group's fault
                raise
            outcomes[label] = failure(error)
            continue
        # Every group's design is kept, though only one is fitted at a time.
        own = designs[label].rows.sample
        rows = len(table.index)
        cells += own.controls.size + len(own) * own.motion_terms.width + own.shifters.size
        require_room(f"by={grouping.name}", rows, cells // rows, times=2)
    idle = _idle_terms(designs)
    designs |= {label: design_of(label, _without(spec, terms)) for label, terms in idle.items()}
    solvers: dict[Hashable, Refit | DataError] = {}
    if estimation.family._pools:
        codes = fit_clusters(table, panel, spec.cluster)
        clusters = {g: _clusters_in_table(x, codes[grouping.rows[g]]) for g, x in designs.items()}
        solvers = estimation.solvers(designs, clusters)
    # A group's arrays travel once, and all its bootstrap draws run where they land.
    outer = estimation.resampling
    work = _OneGroup(replace(estimation, resampling=replace(outer, n_jobs=1, progress=False)))
    light = [(replace(design, table=None), solvers.get(g)) for g, design in designs.items()]
    done = run(work, light, n_jobs=outer.n_jobs, progress=outer.progress, label="Groups")
    for (label, design), outcome in zip(designs.items(), done, strict=True):
        if isinstance(outcome, Results):
            outcome = replace(outcome, _estimation=estimation)
        outcomes[label] = outcome if isinstance(outcome, str) else replace(outcome, _source=design)
    doubts = grouping.doubts + time_doubts(panel) + _idle_doubts(idle, grouping.name)
    return GroupResults._of(grouping, outcomes, doubts)
