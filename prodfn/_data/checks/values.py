"""Doubts about values that are not measurements. None is ever changed."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Mask, thinned
from ..._core.sample import Needs, Sample
from ..._diagnostics.wording import counted, listing, quoted
from ..formula.grammar import Roles, Term
from ..panel.panel import Panel
from ..table.labels import level_label
from ..table.table import Table
from ..terms.columns import Builder
from .odd_values import Column, Scale
from .totals import total_doubts

_LOG = re.compile(r"\b(log|ln|log2|log10|log1p|arcsinh)\(")
_RECODES = re.compile(r"\b(where|clip|minimum|maximum)\(|[=!]=| in ")
_FEWEST_ZEROS = 8


@dataclass(frozen=True)
class Suspects:
    doubts: tuple[str, ...]
    terms: frozenset[str]  # those that the doubts explain


def suspect_values(
    sample: Sample, roles: Roles, needs: Needs, table: Table, panel: Panel, builder: Builder
) -> Suspects:
    """`sample` has the panel's rows.

    A code that a log has already made missing does no harm, and is named among the rows dropped.
    """
    third_part = (
        roles.third_part[: needs.proxies] if needs.third_part == "proxy" else roles.third_part
    )
    inputs = [t for t in roles.free + roles.state if t.name not in sample.names.traits]
    measures = [roles.output, *filter(None, [roles.revenue]), *inputs, *third_part]
    usable = builder.usable
    previous = panel.earlier(1)
    first_input = (sample.free if roles.free else sample.state)[:, 0]
    codes = {}
    thousands = {}
    unused = {}
    explained = set[str]()
    for name, x in builder.values.items():
        terms = [t for t, read in builder.read.items() if any(c == name for c, _ in read)]
        size = first_input if roles.output in terms else sample.output
        column = Column(x, _scale(terms, measures, builder), panel.firm, previous, size)
        found = {}
        for value in column.odd_values():
            rows = x == value
            if not any(_reaches(rows, name, term, panel, builder, usable) for term in terms):
                _name_among_the_dropped(rows, value, terms, panel, builder)
            elif not _has_own_control(rows, sample, usable):
                found[value] = int(rows.sum())
        own = [term for term in terms if term in inputs and term not in third_part]
        if own and not found and (zeros := _kept_zeros(name, own[0], builder)) is not None:
            found = {} if _has_own_control(zeros, sample, usable) else {0.0: int(zeros.sum())}
        if own and len(found) == 1 and _means_none(column, *found):
            unused[name] = found
        elif found and not (
            needs.optional_proxy and _is_mass_point(column, found, terms, third_part)
        ):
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
) -> tuple[str, ...]:
    """Codes in the columns of a second step, other than those that the fit has `made`."""
    codes = {}
    usable = builder.usable
    for name in sorted(builder.values.keys() - set(made)):
        terms = [t for t, read in builder.read.items() if any(c == name for c, _ in read)]
        logged = [term for term in terms if _LOG.search(term.name)]
        column = Column(x := builder.values[name], _scale(terms, logged, builder), panel.firm)
        used = (
            v
            for v in column.odd_values()
            if any(_reaches(x == v, name, t, panel, builder, usable) for t in terms)
        )
        if found := {value: int((x == value).sum()) for value in used}:
            codes[name] = found
    return tuple(_code_doubts(codes, table))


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
    for term in terms if value < 0 else ():
        label = f"log of a non-positive value in {term.name}"
        detail = f"{label}: {level_label(value)} looks like a missing-value code"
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


def _means_none(column: Column, value: float) -> bool:
    """Whether it is an input's lowest value, and no code for a missing one."""
    if column.scale == "levels":
        return bool(0 <= value <= 1)
    return bool(value <= 0 and value == np.nanmin(column.x) and not column.looks_like_code(value))


def _is_mass_point(
    column: Column, found: dict[float, int], terms: list[Term], third_part: tuple[Term, ...]
) -> bool:
    """A large pile in the proxy has a doubt of its own."""
    large = max(found.values()) > 0.15 * len(column.x)
    return large and terms == list(third_part[:1]) and not any(map(column.looks_like_code, found))


def _described(found: Mapping[str, Mapping[float, int]]) -> str:
    return listing(
        f"{name} is {' or '.join(f'{value:.10g}' for value in values)} in "
        + counted(sum(values.values()), "row")
        for name, values in found.items()
    )


def _literal(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _made_missing(found: Mapping[str, Mapping[float, int]], table: Table) -> str:
    values = {name: list(map(_literal, own)) for name, own in found.items()}
    return f'df = {table.code}.replace({values!r}, float("nan"))'


def _code_doubts(found: Mapping[str, Mapping[float, int]], table: Table) -> Iterator[str]:
    if found:
        yield (
            f"{_described(found)}. That looks like a code for a missing value, and it counts as a "
            f"measurement, which distorts the results. If it is a code, make it missing: "
            + _made_missing(found, table)
        )


def _unused_doubts(found: Mapping[str, Mapping[float, int]], table: Table) -> Iterator[str]:
    if found:
        dummies = " + ".join(
            f"I({quoted(name)} == {_literal(value)!r})" for name in found for value in found[name]
        )
        yield (
            f"{_described(found)}, a pile whose log is an arbitrary number that distorts the "
            "elasticities. If those firms use zero of the input, give them an intercept of their "
            f'own with controls="{dummies}" (Battese 1997). If it is a code for a missing value, '
            f"make it missing: {_made_missing(found, table)}"
        )


def _thousands_doubts(found: Mapping[str, int]) -> Iterator[str]:
    if found:
        where = listing(f"{name} in {counted(count, 'row')}" for name, count in found.items())
        yield (
            "Thousands points seem to have been read as decimals, as 1.607 for 1,607, for "
            f"{where}: those values are small and have three decimals, and the others are whole "
            'numbers below 1,000. Read the file again with thousands=".", decimal=",".'
        )


def column_doubts(x: Array, name: str, table: Table) -> tuple[str, ...]:
    """For a column in levels that an analysis names after the fit."""
    column = Column(x, "levels", np.arange(len(x)))
    odd = [value for value in column.odd_values() if value > 0 and column.looks_like_code(value)]
    found = {name: {value: int((x == value).sum()) for value in odd}} if odd else {}
    count = column.thousands()
    return (*_code_doubts(found, table), *_thousands_doubts({name: count} if count else {}))
