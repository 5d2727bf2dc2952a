"""The summary of by=: a row for each group."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

from .._contract.plausibility import implausible_scale
from .._output.coefficients import Coefficients
from .._output.layout import Facts, Grid, Summary, number, two_lines
from .cells import Cells, CellStyle, condensed
from .fitted import Fitted

_PAGE = 120  # characters
_MOST_COLUMNS = 16


def side_by_side(
    fits: Mapping[Hashable, Fitted], by: str, facts: list[tuple[str, str]], doubts: tuple[str, ...]
) -> Summary:
    found = {label: _cells(res) for label, res in fits.items()}
    if len({name for one in found.values() for name in one}) > _MOST_COLUMNS:
        found = {label: _cells(res, condense=True) for label, res in fits.items()}
    names = list(dict.fromkeys(name for one in found.values() for name in one))
    scales = {g: res._diagnostics.get("returns_to_scale") for g, res in fits.items()}
    show = any(scale is not None for scale in scales.values())
    rows = []
    notes = []
    for label, res in fits.items():
        faults = [*_implausible(res), *res.doubts]
        scale = scales[label]
        notes += [f"{label}: {fault}" for fault in faults]
        own = [found[label].get(name, ("", "")) for name in names]
        if show:
            own.append((number(scale) if scale is not None else "", ""))
        mark = " (!)" if faults else ""
        rows += two_lines(f"{label}{mark}", [(f"{res.nobs:,}", ""), *own])
    header = (by, "rows", *names)
    if show:
        header += ("returns to scale",)
    first = next(iter(fits.values()))
    facts = [("Family", repr(first.family)), ("Formula", first.formula), *facts]
    title = f"{first.family._title} production functions"
    legend = "Standard errors are in parentheses. " if isinstance(first, Coefficients) else ""
    legend += "(!) marks a group with warnings."
    if any(name.endswith("[...]") for name in names):
        legend += " [...] has the median and the range over products; see .params for each."
    if len(first._dummies.others(own := first.to_frame().index)) < len(own):
        legend += " The coefficients of dummies are in .params."
    sections: tuple[Grid | Facts, ...] = (
        Facts(tuple(facts)),
        Grid(header, tuple(rows), page=_PAGE),
    )
    return Summary(title, sections, (*notes, *doubts), (legend,))


def _cells(res: Fitted, condense: bool = False) -> Cells:
    style = CellStyle(digits=4)
    frame = res.to_frame()
    if res._is_set:
        return style.bounds(frame)
    if len(shown := res._dummies.others(frame.index)) < len(frame):
        frame = frame.loc[shown]
    return condensed(frame, style) if condense else style.estimates(frame)


def _implausible(res: Fitted) -> Iterator[str]:
    """For the families, and the saved fits, that have no such doubt of their own."""
    fault = implausible_scale(res._diagnostics.get("returns_to_scale"))
    if fault and res.family._imposed_returns is None and fault not in " ".join(res.doubts):
        yield fault
