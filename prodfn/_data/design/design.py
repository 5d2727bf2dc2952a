"""A specification applied to a table."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask, columns, determines
from ..._core.coded import CodedColumns
from ..._core.dummies import Cells
from ..._core.sample import Names, Needs, Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError, FormulaError, UnknownColumnError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import counted, listing
from ..._records import record
from ..checks.levels import level_doubts
from ..checks.mass_points import mass_point_doubts
from ..checks.misplaced import misplaced
from ..checks.renamed_products import renamed_doubts
from ..checks.time import time_doubts
from ..checks.unit_values import unit_doubts
from ..checks.values import Suspects, suspect_values
from ..formula.grammar import Factor, Part, Roles, Term
from ..panel.calendar import time_label
from ..panel.keys import Keys
from ..panel.panel import Panel
from ..table.labels import categories, label_doubts, level_label
from ..table.table import Data, Table
from ..terms.columns import Builder
from ..terms.periods import period_terms
from ..terms.reasons import Reasons
from .absent import present_panel
from .exits import exits
from .idle_rows import leave_out_idle_rows
from .products import check_firm_years
from .redundant import choose_controls, lagged_controls, with_chosen_controls
from .weights import read_weights, usable_weights, weight_doubts

# Makes some columns, given the way to make them and their number. On another table than the fit's,
# it gives NaN for a column that the table lacks.
_Optional = Callable[[Callable[[], Array], int], Array]
Screen = Callable[[Sample], dict[str, Mask]]  # the rows that a family cannot estimate, by reason


@record("specification")
@dataclass(frozen=True)
class Specification:
    """Everything that turns a table into a Sample."""

    roles: Roles
    needs: Needs
    keys: Keys
    cluster: Hashable | None = None
    memory: dict[str, Any] = field(default_factory=dict)  # levels and transforms, as first seen
    weights: Hashable | None = None


@dataclass(frozen=True)
class Rows:
    """Every row that has a firm and a period, usable or not, and its place in the user's table.

    Long data keep only the rows that get results.
    """

    sample: Sample
    motion_ahead: CodedColumns  # the law of motion's terms as they will stand next period
    order: Ints
    index: pd.Index

    def subset(self, keep: Mask) -> Rows:
        ahead = self.motion_ahead.rows(np.flatnonzero(keep))
        return Rows(self.sample.subset(keep), ahead, self.order[keep], self.index)

    def align(self, values: Array) -> Array:
        """From the sample's order to the table's, with NaN wherever a value is not finite."""
        out = np.full((len(self.index), *values.shape[1:]), np.nan)
        out[self.order] = np.where(np.isfinite(values), values, np.nan)
        return out


@dataclass(frozen=True)
class Design:
    """A table made ready for a fit, and what the summary says about it."""

    specification: Specification
    table: Table | None  # None while the design is with a worker
    rows: Rows
    reasons: Reasons
    entity: str
    time: str
    firms: int  # in the table
    span: tuple[float, float]  # the first and last period used
    doubts: Doubts
    lone_terms: tuple[str, ...]  # those with a dummy for a level that only one firm has
    misplaced: Doubts  # likely causes of a wrong estimate: odd values, terms' roles
    dated: bool  # whether period effects are among the controls or in the law of motion
    stays: Mask | None  # as given to `build`
    unscreened: Sample | None  # the complete rows, if the family then left some out
    center: float | None = None  # the period that it is for, if its rows are a window around it

    @property
    def own(self) -> Mask:
        """The rows whose outputs come from this fit."""
        sample = self.rows.sample
        if self.center is None:
            return np.ones(len(sample), dtype=bool)
        return (np.array(sample.names.times) == self.center)[sample.time]

    @property
    def time_labels(self) -> dict[float, Any]:
        unit = self.specification.keys.unit
        return {time: time_label(time, unit) for time in self.rows.sample.names.times}

    @property
    def usable(self) -> Mask:
        return self.reasons.codes[self.rows.order] < 0

    @property
    def sample(self) -> Sample:
        """The rows that the fit used."""
        return self.rows.sample.subset(self.usable)


def build(
    specification: Specification,
    data: Data,
    screen: Screen,
    stays: Mask | None = None,
) -> tuple[Design, Sample]:
    """The design, and the sample of complete rows to estimate on.

    `stays` marks the rows whose firm is seen later in a larger table that this one is part of.
    """
    table = Table(data)
    panel = present_panel(table, specification.keys, specification.roles)
    _refuse_keys_as_inputs(specification, panel)
    spec = replace(specification, keys=panel.keys, memory={})
    builder = Builder(table, panel, spec.memory)
    in_motion = period_terms(builder, panel.time, spec.roles.motion)
    spec = _with_periods_in_first_stage(spec, in_motion)

    # Read every term, and note the rows that cannot be used.
    rows = _rows(spec, table, panel, builder, lambda make, _: make())
    every_row = _with_fit_columns(rows.sample, spec, table, panel, builder, stays)
    screened: Doubts = ()
    complete = None
    if spec.needs.products:
        every_row = check_firm_years(every_row, spec.needs, table, panel, builder)
        complete = builder.usable
        screened = _screen(screen, every_row, builder, panel)
        served = builder.usable
        if spec.needs.listed_inputs:  # what such a family cannot estimate on still gets results
            screened = ()
            served = complete
    else:
        every_row = leave_out_idle_rows(every_row, builder, spec.needs)
    usable = builder.usable
    builder.reasons.require_some(usable)
    span = _span(spec.needs, panel, usable)
    sample = every_row.subset(usable)
    unscreened = every_row.subset(complete) if screened and complete is not None else None

    # Look for terms in the wrong role, and for values that are not measurements.
    wrong = misplaced(sample, spec.roles, spec.needs, builder)
    names = replace(sample.names, traits=wrong.traits)
    sample = replace(sample, names=names)
    every_row = replace(every_row, names=names)
    odd = suspect_values(every_row, spec.roles, spec.needs, table, panel, builder)
    renamed: Doubts = ()
    if spec.needs.products:
        renamed = renamed_doubts(every_row, table, panel)
        if spec.needs.quantities and spec.roles.output.name not in odd.terms:
            units = unit_doubts(every_row, spec.roles, table, panel, builder)
            odd = replace(odd, doubts=odd.doubts + units)

    # Do without redundant dummies.
    choose_controls(sample, spec.needs, spec.memory)
    lagged = lagged_controls(with_chosen_controls(sample, spec.memory), spec.needs)

    def reduced(full: Sample) -> Sample:
        return replace(with_chosen_controls(full, spec.memory), lagged_controls=lagged)

    sample = reduced(sample)
    rows = replace(rows, sample=reduced(every_row))

    doubts = _table_doubts(sample, spec, panel, builder, odd) + renamed
    doubts += _most_rows_left_out(rows.sample, usable, builder.reasons) or screened
    design = Design(
        spec,
        table,
        rows.subset(served) if spec.needs.products else rows,
        builder.reasons,
        entity=str(panel.entity_name),
        time=str(panel.time_name),
        firms=int(np.count_nonzero(np.bincount(panel.firm))),
        span=span,
        doubts=doubts,
        lone_terms=tuple(sorted(builder.lone)),
        misplaced=odd.doubts + wrong.doubts,
        dated=bool(in_motion) or any(determines(codes, sample.time) for codes in sample.effects.T),
        stays=stays,
        unscreened=None if unscreened is None else reduced(unscreened),
    )
    return design, sample


def _with_periods_in_first_stage(spec: Specification, in_motion: Part) -> Specification:
    """In the law of motion alone, period effects bias the estimates whenever input prices move."""
    if "first_stage" not in spec.needs.arguments:
        return spec
    roles = spec.roles
    terms = dict.fromkeys((*roles.first_stage, *in_motion))
    first_stage = tuple(term for term in terms if term not in roles.controls)
    return replace(spec, roles=replace(roles, first_stage=first_stage))


def _with_fit_columns(
    sample: Sample,
    spec: Specification,
    table: Table,
    panel: Panel,
    builder: Builder,
    stays: Mask | None,
) -> Sample:
    """Add what only estimation reads: clusters, weights, instruments and exits."""
    sample = replace(sample, cluster=_clusters(spec, table, panel, builder))
    if spec.weights is not None:
        values = read_weights(table, spec.keys, spec.weights)
        weights = usable_weights(values, panel.order, spec.weights, builder)
        sample = replace(sample, sampling=weights)
    if spec.roles.instruments is not None:
        block = builder.expand(spec.roles.instruments)
        names = replace(sample.names, instruments=block.names)
        sample = replace(sample, names=names, instruments=block.values)
    if spec.needs.exit:
        sample = replace(sample, exit=exits(spec.needs.exit, table, panel, sample, stays))
    return sample


def _span(needs: Needs, panel: Panel, usable: Mask) -> tuple[float, float]:
    """The first and last period used, which must differ if the family needs lags."""
    codes = panel.time if usable.all() else panel.time[usable]
    first = float(panel.times[codes.min()])
    last = float(panel.times[codes.max()])
    if needs.lags and first == last:
        raise DataError(
            f"The usable rows cover a single year ({panel.time_name} = {first:g}), and this "
            "family needs firms seen in two or more periods. Add periods, or use ols.",
            reason="The usable rows cover a single year",
        )
    return first, last


def _table_doubts(
    sample: Sample, spec: Specification, panel: Panel, builder: Builder, odd: Suspects
) -> Doubts:
    """Doubts about labels, periods, values and weights. `sample` holds the rows used."""
    doubts = label_doubts(builder.levels) + time_doubts(panel) + odd.doubts
    doubts += level_doubts(sample, spec.needs, odd.terms)
    if sample.sampling is not None:
        doubts += weight_doubts(sample.sampling, sample.cluster)
    if spec.needs.optional_proxy and sample.names.third_part[0] not in odd.terms:
        doubts += mass_point_doubts(sample, spec.roles, builder)
    return doubts


def _most_rows_left_out(every_row: Sample, usable: Mask, reasons: Reasons) -> Doubts:
    """Rows without any input do not count, since they only fill out a balanced panel."""
    if usable.all() or 2 * usable.sum() >= np.isfinite(every_row.inputs).any(axis=1).sum():
        return ()
    wording = (
        "Most rows are left out, for {causes}. The rest may not be representative: compare "
        "them with the rows in .dropped."
    )
    return (Doubt("most-rows-left-out", wording, causes=reasons.causes()),)


def _screen(screen: Screen, sample: Sample, builder: Builder, panel: Panel) -> Doubts:
    """Leave out what the family cannot estimate, and say so."""
    usable = builder.usable
    if len(np.unique(panel.time[usable])) < 2:  # which has an error of its own
        return ()
    found = {why: rows for why, rows in screen(sample.subset(usable)).items() if rows.any()}
    for why, rows in found.items():
        marked = usable.copy()
        marked[usable] = rows
        builder.leave_out(why, marked)
    causes = "; ".join(f"{why} ({counted(int(rows.sum()), 'row')})" for why, rows in found.items())
    wording = "Some rows are left out and get no estimates: {causes}."
    return (Doubt("rows-left-out", wording, causes=causes),) if found else ()


@dataclass(frozen=True)
class NewRows:
    rows: Rows
    absent: tuple[str, ...]  # an error's message for each term whose column the table lacks
    unseen: tuple[str, ...]  # categorical terms with levels that the fit never met


def apply(spec: Specification, data: Data) -> NewRows:
    """A fitted specification on another table. Not every output needs every column."""
    table = Table(data)
    panel = present_panel(table, spec.keys, spec.roles)
    builder = Builder(table, panel, spec.memory)
    absent = []

    def or_missing(make: Callable[[], Array], width: int) -> Array:
        try:
            return make()
        except UnknownColumnError as error:
            if spec.needs.products:
                raise
            absent.append(str(error))
            return np.full((builder.rows, width), np.nan)

    rows = _rows(spec, table, panel, builder, or_missing)
    odd = suspect_values(rows.sample, spec.roles, spec.needs, table, panel, builder)
    warn(*odd.doubts)
    rows = replace(rows, sample=with_chosen_controls(rows.sample, spec.memory))
    if spec.needs.products:
        checked = check_firm_years(rows.sample, spec.needs, table, panel, builder)
        rows = replace(rows, sample=checked)
        if not builder.usable.any():
            raise DataError(f"Every row is left out, for {listing(builder.reasons.counts())}.")
        rows = rows.subset(builder.usable)
    return NewRows(rows, tuple(absent), tuple(dict.fromkeys(builder.unseen)))


def _rows(
    spec: Specification,
    table: Table,
    panel: Panel,
    builder: Builder,
    optional: _Optional,
) -> Rows:
    """Every term on every row of the panel. A row keeps the first reason found to leave it out."""
    roles = spec.roles
    with builder.deferring(spec.needs.optional_output):
        output = optional(lambda: builder.variables((roles.output,)), 1)[:, 0]
    revenue = None
    if (revenue_term := roles.revenue) is not None:
        revenue = optional(lambda: builder.variables((revenue_term,)), 1)[:, 0]
    free = builder.variables(roles.free)
    state = builder.variables(roles.state)
    with builder.deferring(spec.needs.optional_proxy):
        third_part = optional(lambda: _third_part(spec, builder), len(roles.third_part))
        shifters, shifter_effects = _first_stage_terms(spec, builder, optional)
    extras = optional(lambda: builder.variables(roles.extras), len(roles.extras))
    product = None
    if panel.product is not None:
        product = builder.recode("products", 0, panel.product, panel.products)
    controls, effects = builder.controls(roles.controls)
    if spec.needs.firm_effects:
        firms = builder.recode("firm effects", 0, panel.firm, panel.firms)
        effects = {"firm effects": firms} | effects

    motion_cells: Cells = {}
    fitting = "motion" not in spec.memory
    if fitting:
        block = builder.coded(roles.motion)
        spec.memory["motion"] = (block.names, frozenset(block.cells))
        motion = block.values
        motion_cells = block.cells
    else:
        motion = CodedColumns.of(np.full((builder.rows, len(spec.memory["motion"][0])), np.nan))
    motion_names, dummies = spec.memory["motion"]
    if fitting and not any(lag for term in roles.motion for _, lag in builder.read[term]):
        ahead = motion
    elif fitting:
        ahead = builder.coded(roles.motion, ahead=True).values
    else:
        ahead = CodedColumns.of(
            optional(lambda: builder.expand(roles.motion, ahead=True).values, len(motion_names))
        )

    names = Names(
        roles.output.name,
        roles.revenue.name if roles.revenue else None,
        tuple(term.name for term in roles.free),
        tuple(term.name for term in roles.state),
        tuple(term.name for term in roles.third_part),
        controls.names,
        tuple(effects),
        motion_names,
        (),
        dummies,
        tuple(role for role, _ in spec.needs.extras),
        tuple(map(level_label, spec.memory.get("products 0", ()))),
        tuple(panel.times.tolist()),
        tuple(panel.earlier_times(1).tolist()),
        *spec.memory.get("first stage", ()),
    )
    earlier = panel.earlier(1)
    sample = Sample(
        names,
        firm=panel.firm,
        time=panel.time,
        product=product,
        cluster=panel.firm,
        back=(np.arange(builder.rows, dtype=np.int32) - earlier) * (earlier >= 0),
        output=output,
        revenue=revenue,
        free=free,
        state=state,
        third_part=third_part,
        controls=controls.values,
        effects=_code_matrix(effects, builder.rows),
        shifters=shifters,
        shifter_effects=shifter_effects,
        motion_terms=motion,
        extras=extras,
        instruments=None,
        exit=None,
        control_cells=controls.cells,
        motion_cells=motion_cells,
    )
    return Rows(sample, ahead, panel.order, table.index)


def _third_part(spec: Specification, builder: Builder) -> Array:
    """The proxies or spending. Where gaps count as zeros, a gap in the last is the log of zero."""
    part = spec.roles.third_part
    if not spec.needs.gaps_as_zeros:
        return builder.variables(part, spec.needs.censored)
    first = builder.variables(part[:-1])
    with builder.deferring(True):
        last = builder.variable(part[-1], censored=True)
    builder.deferred.clear()
    return columns(first, np.where(np.isnan(last), -np.inf, last))


def _code_matrix(effects: dict[str, Ints], rows: int) -> Ints:
    return np.array(list(effects.values()), dtype=np.intp).reshape(-1, rows).T


def _first_stage_terms(
    spec: Specification, builder: Builder, optional: _Optional
) -> tuple[Array, Ints]:
    """The numerical terms of first_stage=, and the codes of its categorical ones."""
    if not spec.roles.first_stage:
        return np.zeros((builder.rows, 0)), _code_matrix({}, builder.rows)

    def make() -> Array:
        block, effects = builder.controls(spec.roles.first_stage)
        spec.memory.setdefault("first stage", (block.names, tuple(effects)))
        return columns(block.values, _code_matrix(effects, builder.rows))

    both = optional(make, sum(map(len, spec.memory.get("first stage", ()))))
    numbers, codes = np.hsplit(both, [len(spec.memory["first stage"][0])])
    return numbers, np.nan_to_num(codes, nan=-1).astype(np.intp)


def _refuse_keys_as_inputs(spec: Specification, panel: Panel) -> None:
    """Other packages put fixed effects after a bar, where this grammar has state inputs."""
    keys = panel.entity_names + ([] if spec.needs.third_part else [panel.time_name])
    for key in keys:
        if Term((Factor(str(key), True),)) in spec.roles.state + spec.roles.unused:
            raise FormulaError(
                f'{key} stands after a "|", where inputs belong. For its fixed effects use '
                f'controls="C({key})", or the fe family for firms.'
            )


def _clusters(spec: Specification, table: Table, panel: Panel, builder: Builder) -> Ints:
    if spec.cluster is None:
        return panel.firm
    codes, levels = categories(table.column(spec.cluster))
    builder.levels[spec.cluster] = levels
    codes = codes[panel.order]
    builder.leave_out(f"missing value in {spec.cluster}", codes < 0)
    return codes
