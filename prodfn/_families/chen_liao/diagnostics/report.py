"""What a Chen-Liao fit reports beside its estimates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...._contract.estimate import Diagnostics
from ...._core.firm_years import FirmYears
from ...._diagnostics.check import Test
from ...._diagnostics.wording import listing
from ...._inference.gmm import OVERIDENTIFIED
from ...._stages.products.kinds import Kinds
from ..demand.fit import cost_shifters
from ..fitted.model import ProductLines
from ..gmm.estimates import Estimates
from .doubts import FitChecks

Value = TypeVar("Value")

_READINGS = {"product": "each product's own", "total": "the firm's total"}
_MOST_LISTED = 4  # groups


@dataclass(frozen=True)
class FitReport:
    found: Estimates
    checks: FitChecks
    model: ProductLines
    rest: Kinds | None

    def _by_group(self, values: Sequence[Value | None]) -> dict[str, Value]:
        pairs = zip(self.found.labels, values, strict=True)
        return {label: value for label, value in pairs if value is not None}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        found = self.found
        checks = self.checks
        model = self.model
        sizes = [len(fit.group.years) for fit in found.fits]
        if found.rest:  # without what it borrows from the common sets
            sizes[-1] = len(FirmYears(found.sample)) - sum(sizes[:-1])
        out: Diagnostics = {
            "revenue": "product" if model.by_product or not model.demand else "total",
            "firm_years_by_set": self._by_group(sizes),
            "mean_exp_shock": self._by_group(
                [float(np.exp(m.log_mean_shock)) for m in model.groups]
            ),
            "ranges": dict(zip(found.names, map(tuple, found.ranges.tolist()), strict=True)),
            "at_bound": checks.at_bound,
            "weakly_identified": tuple(checks.weak),
            "rare_products": dict.fromkeys(self.rest.rare, self.rest.home) if self.rest else {},
            "largest_root": max(root.modulus for root in checks.roots),
        }
        if tests := self._by_group(checks.overidentification):
            statistic, df = np.sum([(t.statistic, t.df) for t in tests.values()], axis=0)
            out["overidentification"] = Test(OVERIDENTIFIED, float(statistic), int(df))
            out["overidentification_by_set"] = tests
        if tests := self._by_group(checks.capital):
            out["proposition_5"] = max(tests.values(), key=lambda test: test.pvalue)
            out["proposition_5_by_set"] = tests
        if checks.quality:
            out["quality"] = checks.quality
        if first := checks.instrumented:
            out["demand_f"] = dict(zip(found.demand_names, first.strength.tolist(), strict=True))
            out |= {"demand_overidentification": first.test} if first.test else {}
        return out

    def instruments(self) -> tuple[str, ...]:
        sample = self.found.sample
        names = sample.names
        own = self.found.fits[0].setting.form.own_instruments
        default = (*names.state, *(f"lag({name})" for name in names.inputs))
        demand = () if own else names.instruments or cost_shifters(sample)[1]
        return (
            *(names.instruments * own or default),
            "lagged outputs and revenue shares",
            *(f"{name} (demand)" for name in demand),
        )

    def facts(self) -> Iterator[tuple[str, str]]:
        found = self.diagnostics
        tests = found.get("proposition_5_by_set", {})
        holds = {label: test.pvalue < 0.05 for label, test in tests.items()}
        if len(tests) > _MOST_LISTED:
            yield "Proposition 5", f"holds for {sum(holds.values())} of {len(tests)} product sets"
        for i, label in enumerate(tests if len(tests) <= _MOST_LISTED else ()):
            verdict = "holds" if holds[label] else "not shown to hold"
            yield "" if i else "Proposition 5", f"{self._short(label)}: {verdict}, {tests[label]}"
        for title, key in (("Imprecise", "weakly_identified"), ("At a bound", "at_bound")):
            yield from [(title, listing(found[key], 3))] * bool(found[key])
        yield "Revenue read as", _READINGS[found["revenue"]]
        if "quality" in found:
            yield "No quality", str(found["quality"])
        if "demand_f" in found:
            yield "Demand's F", f"at least {min(found['demand_f'].values()):.1f}"
        yield from self._sets()
        yield from self.rest.facts("technology") if self.rest else ()
        yield from self._laws()

    def _short(self, label: str) -> str:
        return "all products" if self.found.pooled and len(label) > 30 else label

    def _sets(self) -> Iterator[tuple[str, str]]:
        sizes = self.diagnostics["firm_years_by_set"]
        shocks = self.diagnostics["mean_exp_shock"]
        lines = [
            f"{self._short(label)}: {size:,} firm-years, E exp(shock) {shocks[label]:.4f}"
            for label, size in sizes.items()
        ]
        if (count := len(self.found.common)) > _MOST_LISTED:
            own = sum([*sizes.values()][:count])
            lines[:count] = [f"{count} with their own technologies: {own:,} firm-years"]
        title = "Pooled products" if self.found.pooled else "Product sets"
        yield from (("" if i else title, line) for i, line in enumerate(lines))

    def _laws(self) -> Iterator[tuple[str, str]]:
        top = max(self.checks.roots, key=lambda root: root.modulus - 2 * root.error)
        yield "Stability", f"a root of {top.modulus:.3f} (std err {top.error:.3f}) for {top.label}"
        cross = []
        start = 0
        for one in (one for fit in self.found.fits for one in fit.moments.equations):
            cross += [start + i for i in range(len(one.lags.kinds)) if i != one.lags.own]
            start += one.lags.shape[1] + one.terms.shape[1]
        if len(cross) > 12:
            laws = self.checks.laws
            variances = np.einsum("gp,gp->p", laws.influence, laws.influence)[cross]
            count = int((laws.values[cross] ** 2 > 1.96**2 * variances).sum())
            chance = f"{0.05 * len(cross):.0f} by chance"
            yield (
                "Cross lags",
                f"{count} of {len(cross):,} differ from zero at 5%, against {chance}",
            )
