"""Chen and Liao's estimator: demand first, then the technologies, with one covariance for all."""

from __future__ import annotations

from functools import partial

from ..._contract.estimate import Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.arrays import Array
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._stages.products.listed_inputs import listed_part
from ..._stages.products.listed_revenue import ListedRevenue
from .demand.choice import fit_demand
from .diagnostics.diagnosis import Diagnosis
from .diagnostics.report import FitReport
from .fitted.assemble import group_models
from .fitted.model import ProductLines
from .gmm.all_groups import fit_technologies
from .gmm.estimates import Estimates
from .groups import ProductSets
from .options import ChenLiao
from .warm_start import Conventions, WarmStart


class ChenLiaoSolution(Solution):
    def __init__(self, family: ChenLiao, sample: Sample, start: WarmStart | None = None) -> None:
        """`start` is given for a bootstrap draw."""
        listed = ListedRevenue.of(sample, FirmYears(sample))
        sample = listed_part(sample)
        conventions = start.conventions if start else Conventions.of(sample)

        # Step 1. The revenue equation (9) gives the inverse markups a_j and revenue shares s_j.
        kinds = start.demand_kinds if start else None
        demand = fit_demand(family, sample, conventions.by_product, kinds)
        if demand:
            sample = demand.completed()

        # Step 2. Given those, GMM on the share equations (11), (12) and the law of motion (14)
        # gives the technologies, with the inputs allocated by (8) at each trial.
        groups = fit_technologies(family, ProductSets(sample), demand, conventions, start)

        self._family = family
        self._conventions = conventions
        self._listed = listed
        self._groups = groups
        self._estimates = Estimates(
            sample, groups.fits, demand, rest=groups.rest is not None, pooled=family.pool_sets
        )

    def point(self) -> tuple[Array, dict[str, float]]:
        estimates = self._estimates
        laws = zip(estimates.law_names, estimates.law_values.tolist(), strict=True)
        return estimates.values(), dict(laws)

    def estimate(self) -> Estimate:
        estimates = self._estimates
        rest = self._groups.rest
        params = ParameterBlock(estimates.names, estimates.values(), estimates.influence)
        laws = ParameterBlock(estimates.law_names, estimates.law_values, estimates.law_influence())
        lagged_rows = sum(len(equation.now) for fit in estimates.fits for equation, _ in fit.laws)
        model = self._model()
        diagnosis = Diagnosis(self._family, estimates, laws, self._groups.refused, self._listed)
        report = FitReport(estimates, diagnosis, model, rest.source if rest else None)
        return Estimate(
            params,
            model,
            MotionEstimate(laws, None, lagged_rows),
            partial(ChenLiaoSolution, self._family, start=self._warm_start()),
            raw_params=estimates.values(self._conventions.center),
            converged=estimates.converged,
            instruments=report.instruments(),
            diagnostics=report.diagnostics,
            doubts=diagnosis.findings.doubts,
            checks=diagnosis.findings.checks,
            mean_elasticities=False,
            facts=tuple(report.facts()),
            by_product=estimates.table,
            working=estimates,
        )

    def _model(self) -> ProductLines:
        estimates = self._estimates
        return ProductLines(
            center=self._conventions.center,
            demand=estimates.demand.curves() if estimates.demand else None,
            by_product=self._conventions.by_product,
            pooled=estimates.rest,
            groups=group_models(estimates.fits, estimates.scales),
            own_revenue=self._conventions.by_product,
            optimal=self._family.allocation == "optimal",
        )

    def _warm_start(self) -> WarmStart:
        estimates = self._estimates
        return WarmStart(
            self._conventions,
            demand_kinds=estimates.demand.kinds if estimates.demand else None,
            common_sets=[fit.group.products for fit in estimates.common],
            rest=self._groups.rest,
            groups=[fit.warm_start() for fit in estimates.fits],
        )
