"""Doubts about values that are not measurements. None is ever changed."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, Mask, thinned
from ..._core.sample import Needs, Sample
from ..._diagnostics.doubt import WITHHELD, Doubt, Doubts, Example
from ..._diagnostics.wording import counted, listing, quoted
from ..formula.grammar import Roles, Term
from ..panel.panel import Panel
from ..table.labels import level_label
from ..table.table import Table
from ..terms.columns import Builder
from .odd_values import Scale, ScreenedColumn
from .totals import total_doubts

_LOG = re.compile(r"\b(log|ln|log2|log10|log1p|arcsinh)\(")
_RECODES = re.compile(r"\b(where|clip|minimum|maximum)\(|[=!]=| in ")
_FEWEST_ZEROS = 8


@dataclass(frozen=True)
class Suspects:
    doubts: Doubts
    terms: frozenset[str]  # those that the doubts explain


@dataclass(frozen=True)
class OddValue:
    """A value that is no measurement, and how many rows and firms have it."""

    value: float
    rows: int
    firms: int

    @classmethod
    def on(cls, rows: Mask, value: float, firm: Ints) -> OddValue:
        return cls(value, int(rows.sum()), len(np.unique(firm[rows])))


OddValues = Mapping[str, list[OddValue]]  # by column


def suspect_values(
    sample: Sample, roles: Roles, needs: Needs, table: Table, panel: Panel, builder: Builder
) -> Suspects:
    """Codes for missing values, unused inputs, misread thousands and totals.

    `sample` has the panel's rows. A code that a log has already made missing does no harm, and is
    named among the rows dropped.
    """
    third_part = roles.third_part
    if needs.third_part == "proxy":
        third_part = third_part[: needs.proxies]
    inputs = [term for term in roles.free + roles.state if term.name not in sample.names.traits]
    measures = [roles.output, *inputs, *third_part]
    if roles.revenue:
        measures.append(roles.revenue)
    usable = builder.usable
    previous = panel.earlier(1)
    first_input = (sample.free if roles.free else sample.state)[:, 0]
    codes = {}
    unused = {}
    thousands = {}
    explained = set[str]()
    for name, x in builder.values.items():
        terms = _terms_reading(name, builder)
        size = first_input if roles.output in terms else sample.output
        column = ScreenedColumn(x, _scale(terms, measures, builder), panel.firm, previous, size)
        found = []
        for value in column.odd_values():
            rows = x == value
            if not any(_reaches(rows, name, term, panel, builder, usable) for term in terms):
                _name_among_the_dropped(rows, value, terms, panel, builder)
            elif not _has_own_control(rows, sample, usable):
                found.append(OddValue.on(rows, value, panel.firm))

        as_input = [term for term in terms if term in inputs and term not in third_part]
        if as_input and not found:
            zeros = _kept_zeros(name, as_input[0], builder)
            if zeros is not None and not _has_own_control(zeros, sample, usable):
                found.append(OddValue.on(zeros, 0.0, panel.firm))

        only_proxy = needs.optional_proxy and terms == list(third_part[:1])
        if as_input and len(found) == 1 and _means_none(column, found[0].value):
            unused[name] = found
        elif found and not (only_proxy and _is_mass_point(column, found)):
            codes[name] = found
        if count := column.thousands():
            thousands[name] = count
        if name in codes or name in unused or name in thousands:
            explained |= {term.name for term in terms}
    doubts = (
        *_code_doubts(codes, table),
        *_unused_doubts(unused, table),
        *_thousands_doubts(thousands),
        *total_doubts(sample, panel),
    )
    return Suspects(doubts, frozenset(explained))


def regression_doubts(
    table: Table, panel: Panel, builder: Builder, made: Collection[str]
) -> Doubts:
    """Codes in the columns of a second step, other than those that the fit has `made`."""
    codes: dict[str, list[OddValue]] = {}
    usable = builder.usable
    for name in sorted(builder.values.keys() - set(made)):
        x = builder.values[name]
        terms = _terms_reading(name, builder)
        logged = [term for term in terms if _LOG.search(term.name)]
        column = ScreenedColumn(x, _scale(terms, logged, builder), panel.firm)
        for value in column.odd_values():
            rows = x == value
            if any(_reaches(rows, name, term, panel, builder, usable) for term in terms):
                codes.setdefault(name, []).append(OddValue.on(rows, value, panel.firm))
    return _code_doubts(codes, table)


def column_doubts(x: Array, name: str, table: Table, scale: Scale) -> Doubts:
    """Codes and misread thousands in a column that an analysis names after the fit.

    A negative level is the analysis's own to refuse or to use.
    """
    column = ScreenedColumn(x, scale, np.arange(len(x)))
    codes = [
        OddValue(value, int((x == value).sum()), firms=1)  # the rows' firms are not known here
        for value in column.odd_values()
        if (value > 0 or scale != "levels") and column.looks_like_code(value)
    ]
    doubts = _code_doubts({name: codes}, table) if codes else ()
    if count := column.thousands():
        doubts += _thousands_doubts({name: count})
    return doubts


def _terms_reading(name: str, builder: Builder) -> list[Term]:
    """The terms that read this column, at any lag."""
    return [
        term for term, read in builder.read.items() if any(column == name for column, _ in read)
    ]


def _scale(terms: list[Term], measures: list[Term], builder: Builder) -> Scale:
    own = [term for term in terms if term in measures]
    if any(_LOG.search(term.name) and not term.factors[0].is_column for term in own):
        return "levels"
    return "logs" if any(len(builder.read[term]) == 1 for term in own) else "other"


def _reaches(
    rows: Mask, name: str, term: Term, panel: Panel, builder: Builder, usable: Mask
) -> bool:
    """Whether these rows of a column give a term values that the fit uses as they are."""
    if not term.factors[0].is_column and _RECODES.search(term.name):
        return False
    counted_rows = usable & ~builder.missing.get(term, np.False_)
    for lag in (lag for column, lag in builder.read[term] if column == name):
        source = panel.earlier(lag) if lag > 0 else np.arange(len(rows))
        if (rows[source] & (source >= 0) & counted_rows).any():
            return True
    return False


def _name_among_the_dropped(
    rows: Mask, value: float, terms: list[Term], panel: Panel, builder: Builder
) -> None:
    if value >= 0:
        return
    wording = "{}: {} looks like a missing-value code"
    firms = panel.count_firms(rows)
    for term in terms:
        label = f"log of a non-positive value in {term.name}"
        named = wording.format(label, level_label(value))
        detail = Example(named, firms, instead=wording.format(label, WITHHELD))
        builder.reasons.refine(label, detail, panel.order[rows])


def _has_own_control(rows: Mask, sample: Sample, usable: Mask) -> bool:
    """Whether a dummy or a category sets just these rows apart, which makes any value harmless."""
    dummies = [x for x in sample.controls.T if np.isin(x[usable], (0, 1)).all()]
    for control in (*dummies, *sample.effects.T):
        own = control[rows & usable]
        if len(own) and np.ptp(own) == 0 and not (control[~rows & usable] == own[0]).any():
            return True
    return False


def _kept_zeros(name: str, term: Term, builder: Builder) -> Mask | None:
    """The zeros of an input that is written as log(F + 0.0001) or the like."""
    if term.factors[0].is_column or not _LOG.search(term.name) or name not in builder.current(term):
        return None
    x = builder.values[name]
    zeros = (x == 0) & ~builder.missing[term] & ~builder.zeros[term.name]
    if (count := np.count_nonzero(zeros)) < _FEWEST_ZEROS:
        return None
    if not all(map(builder.is_deflator, builder.current(term) - {name})):
        return None
    some = x[thinned(len(x), 1000)]
    # In a head count, none is a step below one, and log(L + 1) keeps that step.
    heads = (some % 1 > 0).mean() < 0.5 and 10 * np.count_nonzero(x == 1) > count
    by_one = re.search(r"log1p|arcsinh|\+ 1\b(?!\.\d*[1-9]|e)|\b(?<!\.)1 \+", term.name)
    return None if (heads and by_one) or 2 * np.count_nonzero(x < 0) > count else zeros


def _means_none(column: ScreenedColumn, value: float) -> bool:
    """Whether it is an input's lowest value, and no code for a missing one."""
    if column.scale == "levels":
        return bool(0 <= value <= 1)
    return bool(value <= 0 and value == np.nanmin(column.x) and not column.looks_like_code(value))


def _is_mass_point(proxy: ScreenedColumn, found: list[OddValue]) -> bool:
    """A large pile in the proxy has a doubt of its own."""
    large = max(odd.rows for odd in found) > 0.15 * len(proxy.x)
    return large and not any(proxy.looks_like_code(odd.value) for odd in found)


def _fewest_firms(found: OddValues) -> int:
    return min(odd.firms for own in found.values() for odd in own)


def _described(found: OddValues) -> Example:
    """'K is 999 or 9999 in 12 rows'."""

    def phrase(write: Callable[[float], str]) -> str:
        parts = []
        for name, own in found.items():
            values = " or ".join(write(odd.value) for odd in own)
            rows = counted(sum(odd.rows for odd in own), "row")
            parts.append(f"{name} is {values} in {rows}")
        return listing(parts)

    return Example(phrase("{:.10g}".format), _fewest_firms(found), phrase(lambda _: WITHHELD))


def _literal(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _by_column(found: OddValues) -> Example:
    """The values as `DataFrame.replace` takes them."""
    values = {name: [_literal(odd.value) for odd in own] for name, own in found.items()}
    return Example(repr(values), _fewest_firms(found))


def _code_doubts(found: OddValues, table: Table) -> Doubts:
    if not found:
        return ()
    doubt = Doubt(
        "missing-value-code",
        "{found}. That looks like a code for a missing value, and it counts as a "
        "measurement, which distorts the results. If it is a code, make it missing: "
        'df = {table}.replace({values}, float("nan"))',
        found=_described(found),
        table=table.code,
        values=_by_column(found),
    )
    return (doubt,)


def _unused_doubts(found: OddValues, table: Table) -> Doubts:
    if not found:
        return ()
    dummies = " + ".join(
        f"I({quoted(name)} == {_literal(odd.value)!r})" for name in found for odd in found[name]
    )
    doubt = Doubt(
        "zero-input",
        "{found}, a pile whose log is an arbitrary number that distorts the "
        "elasticities. If those firms use zero of the input, give them an intercept of their "
        'own with controls="{dummies}" (Battese 1997). If it is a code for a missing value, '
        'make it missing: df = {table}.replace({values}, float("nan"))',
        found=_described(found),
        dummies=Example(dummies, _fewest_firms(found)),
        table=table.code,
        values=_by_column(found),
    )
    return (doubt,)


def _thousands_doubts(rows_by_column: Mapping[str, int]) -> Doubts:
    if not rows_by_column:
        return ()
    where = (f"{name} in {counted(count, 'row')}" for name, count in rows_by_column.items())
    doubt = Doubt(
        "thousands-as-decimals",
        "Thousands points seem to have been read as decimals, as 1.607 for 1,607, for "
        "{where}: those values are small and have three decimals, and the others are whole "
        'numbers below 1,000. Read the file again with thousands=".", decimal=",".',
        where=listing(where),
    )
    return (doubt,)
