"""The variables that a formula takes from the fit: productivity, markups and markdowns."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._contract.estimate import Model
from ..._core.arrays import Array, Ints
from ..._core.sample import Sample
from ..._data.design.variables import Variable, measured
from ..._data.table.table import Table
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.doubt import Doubt, Doubts, inherited
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import listing
from ..fits import Fits, Generated, Member, on_rows
from ..markdowns import InputPair, markdown_of
from ..markups import MarkupRequest, MarkupRule, distinct
from .first_step import Stage, productivity_of

# The arguments of markups() and markdowns() that regress() passes on.
OPTIONS = {
    "markup": ("input", "spending", "revenue", "share", "correct", "quantity"),
    "markdown": ("input", "reference", "spending"),
}


@dataclass(frozen=True)
class Request:
    """What a formula names, and the options for it."""

    fits: Fits
    named: Collection[str]
    kind: str
    options: Mapping[str, Variable]
    table: Table  # the regression's, which the options speak of
    source: Ints  # for each of its rows, the fit's, or -1

    def stages(self, of_family: Mapping[str, Generated]) -> tuple[list[Stage], Doubts]:
        """The fits with their variables, and the doubts that they pass on."""
        offered: dict[str, Generated] = {
            "productivity": partial(productivity_of, self.kind),
            **of_family,
        }
        wanted = {name: make for name, make in offered.items() if name in self.named}
        ratio = self._ratio()
        if not (wanted or ratio):
            raise FormulaError(
                "The formula names nothing that the fit estimated: "
                f"{listing([*offered, *OPTIONS])}. "
                'Write it as in "productivity ~ export + C(year)".'
            )
        members = self.fits.members()
        for member in members:
            require_choice("kind", self.kind, member.fit._model.kinds)
        doubts: list[Doubt] = []
        ratios: list[dict[str, Generated]] = [{} for _ in members]
        if ratio:
            each = self._markups if ratio == "markup" else self._markdowns
            ratios = [{ratio: make} for make in each(members, doubts.extend)]
        stages = [Stage.of(one, wanted | own) for one, own in zip(members, ratios, strict=True)]
        of_fits = tuple(doubt for member in members for doubt in member.fit.doubts)
        return stages, distinct([*doubts, *inherited(of_fits, "this regression")])

    def _ratio(self) -> str | None:
        """Which of markup and markdown it names. Without options, a column markdown is itself."""
        ratios = [name for name in OPTIONS if name in self.named]
        if "markdown" in ratios and "markdown" in self.table:
            asked = "reference" in self.options or (self.options and "markup" not in ratios)
            if not asked:
                ratios.remove("markdown")
        if len(ratios) > 1:
            raise FormulaError(
                "A formula takes markup or markdown, whose options differ. Add the other to the "
                "table as a column with another name, and pass data=."
            )
        ratio = ratios[0] if ratios else None
        if extra := [name for name in self.options if name not in OPTIONS.get(ratio or "", ())]:
            takers = [name for name, options in OPTIONS.items() if extra[0] in options]
            raise FormulaError(f"{extra[0]}= is for a formula that names {' or '.join(takers)}.")
        return ratio

    def _on_fitted_rows(self, value: Variable, what: str) -> Array:
        matched = self.source >= 0
        moved = np.full(len(self.fits.table().index), np.nan)
        moved[self.source[matched]] = measured(self.table, self.fits.keys, value, what)[matched]
        return moved

    def _markups(self, members: list[Member], note: Callable[[Doubts], None]) -> list[Generated]:
        options = dict(self.options)
        for name in {"spending", "revenue", "share"} & options.keys():
            options[name] = self._on_fitted_rows(options[name], name)
        found: list[Generated] = []
        for member in members:
            fit = member.fit
            request = MarkupRequest(fit, **on_rows(options, member.rows), written=self.options)
            share = request.shares_and_revenue(fit._table, fit._design.rows)[0]
            found.append(partial(_markup, request.rule, share))
            note(tuple(request.doubts))
        return found

    def _markdowns(self, members: list[Member], note: Callable[[Doubts], None]) -> list[Generated]:
        if "input" not in self.options:
            raise FormulaError(
                "A markdown compares two free inputs. Name the one whose price the firm may set "
                'and the one whose price it takes, as in input="log(L)", reference="log(M)", '
                'spending=("wages", "materials").'
            )
        pair = InputPair(self.fits.first, *map(self.options.get, OPTIONS["markdown"]))
        pair.spending = {x: self._on_fitted_rows(v, "spending") for x, v in pair.spending.items()}
        places = [member.rows[member.fit._design.rows.order] for member in members]
        used = [x[one.fit._design.usable] for x, one in zip(places, members, strict=True)]
        spending = pair.read(self.fits.table(), np.concatenate(used))
        note(tuple(pair.doubts))
        return [partial(markdown_of, pair.positions, spending[place]) for place in places]


def _markup(rule: MarkupRule, share: Array, model: Model, sample: Sample) -> Array:
    return rule(model, sample, share)
