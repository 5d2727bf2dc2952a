"""What a Chen-Liao fit reports beside its estimates and checks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._contract.estimate import Diagnostics
from ...._core.firm_years import FirmYears
from ...._diagnostics.wording import counted, listing
from ...._inference.gmm import standard_errors
from ...._stages.products.kinds import Kinds
from ..demand.fit import cost_shifters
from ..fitted.model import ProductLines
from ..gmm.estimates import Estimates
from ..gmm.group_fit import GroupFit
from ..production.shares import mean_shock_influence
from .diagnosis import Diagnosis

_READINGS = {"product": "each product's own", "total": "the firm's total"}
_MOST_LISTED = 4  # groups
_FEW_CROSS_LAGS = 12  # no more than these need no count of the significant ones

Fact = tuple[str, str]  # a summary's line, as its label and text


@dataclass(frozen=True)
class FitReport:
    estimates: Estimates
    diagnosis: Diagnosis
    model: ProductLines
    rest: Kinds | None  # the kinds of the remaining sets, if there are any

    @cached_property
    def diagnostics(self) -> Diagnostics:
        estimates = self.estimates
        precision = self.diagnosis.precision
        model = self.model
        mean_exp_shock = [float(np.exp(group.log_mean_shock)) for group in model.groups]
        ranges = map(tuple, estimates.ranges.tolist())
        return {
            "revenue": "product" if model.by_product or not model.demand else "total",
            "firm_years_by_set": estimates.by_label(self._firm_years()),
            "mean_exp_shock": estimates.by_label(mean_exp_shock),
            "mean_exp_shock_se": estimates.by_label(list(map(_mean_shock_error, estimates.fits))),
            "ranges": dict(zip(estimates.names, ranges, strict=True)),
            "at_bound": precision.at_bound,
            "weakly_identified": tuple(precision.weak),
            "rare_products": dict.fromkeys(self.rest.rare, self.rest.home) if self.rest else {},
            "largest_root": max(root.modulus for root in self.diagnosis.roots),
            **self.diagnosis.findings.diagnostics,
        }

    def _firm_years(self) -> list[int]:
        sizes = [len(fit.group.years) for fit in self.estimates.fits]
        if self.estimates.rest:  # without what it borrows from the common sets
            sizes[-1] = len(FirmYears(self.estimates.sample)) - sum(sizes[:-1])
        return sizes

    def instruments(self) -> tuple[str, ...]:
        """The names of the instruments of the laws of motion, and then of demand's."""
        sample = self.estimates.sample
        names = sample.names
        of_laws = (*names.state, *(f"lag({name})" for name in names.inputs))
        of_demand: tuple[str, ...] = ()
        if self.estimates.fits[0].setting.motion.own_instruments:
            of_laws = names.instruments or of_laws
        else:
            of_demand = names.instruments or cost_shifters(sample)[1]
        return (
            *of_laws,
            "lagged outputs and revenue shares",
            *(f"{name} (demand)" for name in of_demand),
        )

    def facts(self) -> Iterator[Fact]:
        diagnostics = self.diagnostics
        if diagnostics["weakly_identified"]:
            yield "Imprecise", listing(diagnostics["weakly_identified"], 3)
        if diagnostics["at_bound"]:
            yield "At a bound", listing(diagnostics["at_bound"], 3)
        yield "Revenue read as", _READINGS[diagnostics["revenue"]]
        demand = self.estimates.demand
        if demand and (lacking := int((~demand.known).sum())):
            yield "No quantity", f"{counted(lacking, 'row')}, which take inputs by their revenue"
        if "demand_f" in diagnostics:
            yield "Demand's F", f"at least {min(diagnostics['demand_f'].values()):.1f}"
        yield from self._product_sets()
        if self.rest:
            yield from self.rest.facts("technology")
        yield self._stability()
        yield from self._cross_lags()

    def _product_sets(self) -> Iterator[Fact]:
        pooled = self.estimates.pooled
        sizes = self.diagnostics["firm_years_by_set"]
        shocks = self.diagnostics["mean_exp_shock"]
        lines = []
        for label, size in sizes.items():
            shown = "all products" if pooled and len(label) > 30 else label
            lines.append(f"{shown}: {size:,} firm-years, E exp(shock) {shocks[label]:.4f}")
        common = len(self.estimates.common)
        if common > _MOST_LISTED:
            total = sum(list(sizes.values())[:common])
            lines[:common] = [f"{common} with their own technologies: {total:,} firm-years"]
        yield "Pooled products" if pooled else "Product sets", lines[0]
        for line in lines[1:]:
            yield "", line

    def _stability(self) -> Fact:
        top = max(self.diagnosis.roots, key=lambda root: root.modulus - 2 * root.error)
        return "Stability", f"a root of {top.modulus:.3f} (std err {top.error:.3f}) for {top.label}"

    def _cross_lags(self) -> Iterator[Fact]:
        cross = []  # their places among the coefficients of all laws
        start = 0
        for fit in self.estimates.fits:
            for equation, law in fit.laws:
                lags = equation.lags
                cross += [start + i for i in range(len(lags.kinds)) if i != lags.own]
                start += len(law.coefficients)
        if len(cross) <= _FEW_CROSS_LAGS:
            return
        laws = self.diagnosis.laws
        variances = np.einsum("gp,gp->p", laws.influence, laws.influence)[cross]
        count = int((laws.values[cross] ** 2 > 1.96**2 * variances).sum())
        chance = f"{0.05 * len(cross):.0f} by chance"
        yield "Cross lags", f"{count} of {len(cross):,} differ from zero at 5%, against {chance}"


def _mean_shock_error(fit: GroupFit) -> float:
    """The standard error of U. Step 1 has no first-order effect on it, as u is its residual."""
    u = fit.state.shock
    on_log = mean_shock_influence(u, fit.moments.cluster, fit.setting.clusters)
    return float(np.exp(u).mean() * standard_errors(on_log[:, None]).item())
