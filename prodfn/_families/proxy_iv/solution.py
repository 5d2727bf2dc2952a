"""What a proxy_iv fit hands back: its estimates, errors and doubts, and the way to its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._contract.estimate import (
    Estimate,
    Findings,
    MotionEstimate,
    ParameterBlock,
    RootRow,
    Solution,
)
from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, take
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._core.technology import Technology
from ..._diagnostics.check import Checks
from ..._diagnostics.doubt import Doubt
from ..._inference.gmm import standard_errors
from ..._stages.control_function.first_stage import gross_output_doubts
from ..._stages.control_function.roots.root import Root
from ..._stages.proxy_checks.capital_timing import investment_checks
from ..._stages.proxy_instrument.equation import Instruments, QuasiDifferenced, default_instruments
from ..._stages.proxy_instrument.findings import MinimumReport
from ..._stages.proxy_instrument.roots import MinimumFinder
from ..._stages.single_product.model import require_distinct_inputs
from ..._stages.single_product.productivity_influence import (
    InfluenceOnProductivity,
    technology_jacobian,
)
from .model import ProxyIVModel, shock_variance, signal_weights
from .options import ProxyIV

_LAGS = ("lag(productivity)", "lag(productivity, 2)")
_MAY_BE_WEAK = ("Identification", "may be weak; confidence_set() stays valid if it is")


@dataclass(frozen=True)
class ProxyIVStart:
    """What a bootstrap draw takes over from the fit."""

    root: Root
    rho: Array
    b: Array


class ProxyIVSolution(Solution):
    """The estimate on one sample. With `start`, a draw that follows the fit's minimum."""

    def __init__(self, family: ProxyIV, sample: Sample, start: ProxyIVStart | None = None) -> None:
        self._family = family
        self._sample = sample
        if start is None:
            require_distinct_inputs(sample)
        z = default_instruments(sample, family.order)
        if sample.instruments is not None:
            z = Instruments(sample.instruments, sample.names.instruments)
        self.model = QuasiDifferenced.of(sample, family.order, z, family.returns_to_scale)
        self.finder = MinimumFinder(self.model)
        if start is None:
            self.chosen = self.finder.choose(family.root)
        else:
            gamma = np.zeros(len(self.model.kept_motion))
            self.chosen = self.finder.refit(start.root, np.r_[start.rho, start.b, gamma])
        self._minimum = self.chosen.best.minimum
        self.beta = self._minimum.b

    def point(self) -> tuple[Array, dict[str, float]]:
        terms = (self._sample.names.motion[j] for j in self.model.kept_motion)
        names = (*_LAGS[: self._family.order], *terms)
        values = np.r_[self._minimum.rho, self._minimum.gamma]
        return self.beta, dict(zip(names, values.tolist(), strict=True))

    @cached_property
    def _report(self) -> MinimumReport:
        return MinimumReport.of(self.model, self.chosen.best)

    @cached_property
    def _u(self) -> Array:
        """(N,): productivity with the shock, and with the categorical controls' effects."""
        sample = self._sample
        return sample.output - columns(sample.inputs, sample.controls) @ self.beta

    def estimate(self) -> Estimate:
        family = self._family
        sample = self._sample
        best = self.chosen.best
        choice = self.chosen.choice
        report = self._report
        model = self._fitted_model()
        by_name = self.point()[1]
        motion = ParameterBlock(tuple(by_name), np.array([*by_name.values()]), report.on_motion)

        found = self._findings()
        doubts = gross_output_doubts(sample.names) + found.doubts
        rho, b, _ = self.model.equation.rows.split(best.first_step)
        return Estimate(
            ParameterBlock(self.model.names, self.beta, report.on_beta),
            model,
            MotionEstimate(motion, model.law, len(self.model.cluster)),
            partial(ProxyIVSolution, family, start=ProxyIVStart(best.root, rho, b)),
            converged=best.root.candidate.solves,
            instruments=self.model.instrument_names + sample.names.controls,
            diagnostics=found.diagnostics | choice.diagnostics(),
            doubts=doubts,
            checks=found.checks,
            explained=bool(doubts),
            facts=(_MAY_BE_WEAK,) if report.weak else (),
            roots=self._roots(),
        )

    def _findings(self) -> Findings:
        """The gravest doubt alone: about the root, a unit root, or else the instruments."""
        family = self._family
        report = self._report
        instruments = report.on_instruments(family)
        own = self.chosen.choice.doubts(family, standard_errors(report.on_beta))
        if report.has_unit_root:
            own = (_unit_root(report.persistence),)
        if not own:
            return instruments
        checks = tuple(check.quiet().without_power() for check in instruments.checks)
        return Findings(instruments.diagnostics, own, checks)

    def _roots(self) -> tuple[RootRow, ...]:
        """The shared table of roots, with each one's persistence and Hansen's p-value."""
        by_beta = {tuple(each.minimum.b): each for each in self.chosen.found}
        rows = []
        for row in self.chosen.choice.table():
            found = by_beta[tuple(row[name] for name in self.model.names)]
            pvalue = found.hansen.pvalue if found.hansen else np.nan
            rows.append(row | {"persistence": float(found.minimum.rho.sum()), "pvalue": pvalue})
        return tuple(rows)

    def _fitted_model(self) -> ProxyIVModel:
        sample = self._sample
        rows = self.model.rows
        rho = self._minimum.rho
        of_inputs, of_controls = np.split(self.beta, [len(sample.names.inputs)])
        effects = Absorber(sample.effects, sample.weights).fit(self._u)
        u = self._u - effects.constant - effects(sample.effects)

        slopes = np.zeros(len(sample.names.motion))
        slopes[self.model.kept_motion] = self._minimum.gamma
        lags = columns(*(u[dates] for dates in rows.dates[1:]))
        with_drift = u[rows.current] - lags @ rho - take(sample.motion, rows.current) @ slopes
        errors = rows.net(with_drift)
        net_lags = rows.net(lags)
        shock = shock_variance(errors, net_lags, rho)
        innovation = np.mean(errors**2) - (1 + rho @ rho) * shock

        # The law holds the drift and what the summary shows. The model runs the forecasts.
        powers = np.r_[rows.absorber.weights.mean(with_drift), rho.sum()]
        law = LawOfMotion.fitted(effects.constant, powers, slopes, lags[:, 0], errors)
        law = replace(law, innovation_sd=float(np.sqrt(max(innovation, 0))))
        technology = Technology(self.model.terms, of_inputs)
        signal = signal_weights(net_lags, shock)
        return ProxyIVModel(technology, of_controls, effects, law, rho=rho, signal=signal)

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        return investment_checks(self._sample, self._family)

    def productivity_influence(self) -> InfluenceOnProductivity:
        jacobian = technology_jacobian(self.model.terms, self._sample)
        return InfluenceOnProductivity(self._sample, jacobian, self._report.on_beta, self._u)


def _unit_root(persistence: float) -> Doubt:
    wording = (
        "Productivity's persistence is {persistence:.3f}, so the equation is in first differences, "
        "which lagged inputs barely predict. Lasting differences between firms do that, and the "
        'estimates are then unusable. Fit "blundell_bond", which allows for them, or report '
        "confidence_set()."
    )
    return Doubt("unit-root", wording, persistence=persistence)
