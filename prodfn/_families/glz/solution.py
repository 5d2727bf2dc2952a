"""Grieco, Li and Zhang (2016): one product, with materials seen only as spending.

Revenue is V / a times a shock, where a = 1 - 1 / demand elasticity. Revenue alone identifies a
times the technology, so the fit is of that product, and constant returns split it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._contract.estimate import Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask, columns, complete, group_means
from ..._core.derivatives import complex_step
from ..._core.linear import full_rank, singular_values
from ..._core.minimize import levenberg_marquardt
from ..._core.sample import Sample
from ..._diagnostics.wording import listing
from ..._inference.gmm import least_squares_influence, standard_errors
from ..._inference.profile_intervals import traced
from ..._stages.input_prices.ces import CURVATURE
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.inputs import Inputs, check_formula, require_variation
from ..._stages.input_prices.technology import (
    Aggregator,
    InputSide,
    equation_of,
    least_squares,
    misfit,
)
from ..._stages.input_prices.translog import Translog
from ..._stages.input_prices.translog_steps import Productivity, Steps, Timeline
from ..._stages.markov.inference import Autoregression
from .comparisons import ComparisonSolution
from .controls import Controls
from .model import GLZModel, productivity_slopes, revenue_productivity
from .options import GLZ

_LARGEST_MARKUP = 5.0
_PRECISE = 0.05  # a curvature with a smaller standard error needs no profile


def solve_glz(family: GLZ, sample: Sample) -> Solution:
    return (GLZSolution if family.method == "foc" else ComparisonSolution)(family, sample)


def _yearly_terms(sample: Sample) -> Mask:
    """Which terms of the law of motion vary only over time."""
    known = complete(sample.motion)
    if not known.any():
        return np.zeros(sample.motion.shape[1], dtype=bool)
    moves = (x - group_means(x, sample.time[known]) for x in sample.motion[known].T)
    return np.array([abs(x).max() < 1e-9 for x in moves], dtype=bool)


def _with_years(sample: Sample) -> Sample:
    """For the law of motion, which has year effects unless the user gave it terms in time."""
    return replace(sample, effects=sample.time[:, None][:, : int(not _yearly_terms(sample).any())])


class GLZSolution(Solution):
    def __init__(
        self, family: GLZ, sample: Sample, start: tuple[Array, Steps | None] | None = None
    ) -> None:
        check_formula(sample.names, family.technology)
        self._family = family
        self._sample = sample
        self._x = Inputs.of(sample)
        x = self._x
        require_variation(x, sample.names)
        self._equation = equation_of(family.technology, family.kappa, x, family.substitution)
        self._revenue = sample.output - x.center.money
        self._redrawn = start is not None
        point, steps = start or (None, None)
        self._found = least_squares(self._equation, x, self._revenue, point)
        self._controls = Controls(sample)
        self._misfit = misfit(self._equation, x, self._revenue, self._controls.net)
        if self._controls.present:
            self._found = levenberg_marquardt(self._misfit, self._found.point, self._equation.box)
        value, self._slopes = self._equation(self._found.point, x)
        self._shock = self._revenue - value
        self._side = InputSide(
            self._equation,
            self._found,
            x,
            Timeline(sample.previous, sample.time, sample.cluster),
            Productivity(lambda f, _: revenue_productivity(f, sample, x)[:, None], np.zeros(0)),
            steps,
        )
        if family.joint and family.technology == "translog":
            self._side.join_steps(self._revenue, sample.firm)
        if start:
            self._side.require_settled()
        self._omega = self._productivity(self._side.technology)
        self._yearly = _with_years(sample)
        self._autoregression = Autoregression(self._yearly, self._omega, family.motion_degree)

    def _productivity(self, technology: Aggregator) -> Array:
        return revenue_productivity(technology, self._sample, self._x) / technology.returns

    def _split(self, params: Array, a: float) -> Array:
        """The technology's own parameters, then the demand elasticity."""
        translog = isinstance(self._side.technology, Translog)
        return np.r_[params / a if translog else params, 1 / np.subtract(1, a)]

    def _params(self, raw: bool = False) -> Array:
        own = self._split(self._side.params(raw=raw), self._side.technology.returns)
        return np.r_[own, self._controls.coefficients(self._shock)]

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._params(), self._autoregression.by_name

    @cached_property
    def _on_level(self) -> tuple[Array, float]:
        return self._controls.on_level(self._shock)

    def _first_step(self, checks: InputPriceChecks) -> Array:
        found = self._found
        shock = self._controls.net(self._shock)
        slopes = self._controls.net(self._slopes)
        weights = self._sample.weights
        checks.diagnostics["shock_sd"] = float((variance := weights.variance(shock)) ** 0.5)
        checks.diagnostics["r_squared"] = float(1 - variance / weights.variance(self._revenue))
        shock = weights.root(shock)
        slopes = weights.root(slopes)
        checks.singular += list(singular_values(slopes[:, found.estimated]))
        slopes = slopes[:, found.interior]
        cluster = self._sample.cluster
        influence = np.zeros((cluster.max() + 1, len(found.point)))
        if found.converged and full_rank(slopes):
            influence[:, found.interior] = least_squares_influence(
                -shock, slopes, cluster, len(influence)
            )
            if self._controls.present:
                influence[:, 0] -= self._on_level[0]
            return influence
        return influence * np.nan

    def _motion(self, influence: Array) -> MotionEstimate | None:
        if self._autoregression.stage is None:
            return None
        slopes = productivity_slopes(self._side.technology, self._sample, self._x)
        falls = -Absorber(self._yearly.effects, self._sample.weights).demean(slopes)
        moving = np.flatnonzero(influence.any(axis=0))
        return self._autoregression.motion(
            float(self._sample.weights.mean(self._omega)), falls[:, moving], influence[:, moving]
        )

    def _profile(self, influence: Array) -> Array | None:
        """A small sample says less of high curvatures than the slopes at the estimate suggest."""
        found = self._found
        error = standard_errors(influence)[CURVATURE]
        if self._redrawn or not (self._family.technology == "ces" and error > _PRECISE):
            return None
        slopes = self._sample.weights.root(self._controls.net(self._slopes))[:, found.interior]
        place = int(found.interior[:CURVATURE].sum())
        unit = error**2 / np.linalg.inv(slopes.T @ slopes)[place, place]
        box = self._equation.box
        bounds = box[CURVATURE].copy()

        def hold(point: Array, g: float) -> tuple[Array, float]:
            box[CURVATURE] = g
            best = levenberg_marquardt(self._misfit, point, box, tolerance=1e-7)
            return best.point, (best.value - found.value) / unit

        return traced(hold, found.point, CURVATURE, error, bounds)

    def _year_doubts(self, motion: MotionEstimate | None) -> list[str]:
        """The user's terms in time stand in for the year effects, and may fall short of them."""
        sample = self._sample
        yearly = _yearly_terms(self._sample)
        if motion is None or not yearly.any():
            return []
        kept = tuple(np.array(sample.names.motion)[~yearly].tolist())
        other = replace(
            sample, motion=sample.motion[:, ~yearly], names=replace(sample.names, motion=kept)
        )
        law = Autoregression(_with_years(other), self._omega, self._family.motion_degree).by_name
        own = motion.coefficients
        name = motion.coefficients.names[0]
        if not abs(law.get(name, np.nan) - own.values[0]) > 2 * standard_errors(own.influence)[0]:
            return []
        terms = listing(np.array(sample.names.motion)[yearly].tolist())
        return [
            f"Persistence is {own.values[0]:.3f}, and {law[name]:.3f} with year effects. {terms} "
            "takes their place, and leaves yearly shifts that pass for persistence. Take it out "
            "of motion=."
        ]

    def _trend(self) -> tuple[float, float, float]:
        """Year effects say nothing of years to come, so forecasts extend their trend."""
        sample = self._sample
        time = np.array(sample.names.times)[sample.time]
        if not (self._yearly.effects.size and sample.back.any()):
            return 0.0, 0.0, 1.0
        weights = sample.weights
        slope = weights.mean(weights.centered(time) * self._omega) / weights.variance(time)
        return float(weights.mean(time)), float(slope), float(np.nanmin(time - sample.lag(time)))

    def _block(self, influence: Array) -> ParameterBlock:
        side = self._side
        names = self._sample.names
        on_controls = self._controls.influence(self._shock, self._slopes, influence)
        params = side.params()
        on_params = side.params_influence(influence)
        a = side.technology.returns
        translog = isinstance(side.technology, Translog)
        on_a = on_params[:, :3].sum(axis=1) if translog else a * influence[:, 0]
        slopes = complex_step(lambda v: self._split(v[:-1], v[-1]), np.r_[params, a])
        total = columns(on_params, on_a) @ slopes.T
        labels = (*self._equation.names(names), "demand_elasticity")
        total[:, [labels.index(name) for name in side.on_edge(names)]] = np.nan
        total = columns(total, on_controls)
        if self._controls.dated:  # the years' shocks count as one more cluster
            years = np.zeros(total.shape[1])
            years[len(labels) - 1] = self._on_level[1] * a / (1 - a) ** 2
            total = np.vstack([total, years])
        return ParameterBlock(labels + names.controls, self._params(), total)

    def estimate(self) -> Estimate:
        side = self._side
        names = self._sample.names
        checks = InputPriceChecks()
        first = self._first_step(checks)
        influence = side.influence(first, first[:, :0], names, checks)
        block = self._block(influence)
        motion = self._motion(influence)
        a = side.technology.returns
        checks.rank(len(block.names) - len(names.controls) - len(checks.singular))
        ces = self._family.technology == "ces"
        impose = ""
        if ces:
            impose = (
                f" Or impose a value from elsewhere, as in {self._family._call(substitution=1.5)}."
            )
        doubts = side.doubts(influence, names, impose) + checks.doubts + self._year_doubts(motion)
        if ces and self._controls.years_differ(self._shock):
            doubts.append(
                "Revenue has shocks that all firms share in a year, so the standard errors are "
                'too small. Add controls="C(year)", and check that revenue and spending have one '
                "deflator."
            )
        if not 0 < a < 1:
            doubts.append(
                f"The demand elasticity ({1 / (1 - a):.3g}) is not above one, and implies a "
                f"markup of {1 / a:.3f}: revenue does not cover the cost of the inputs. Check that "
                "revenue and spending are in the same money. If so, the model does not suit them."
            )
        elif a < 1 / _LARGEST_MARKUP:
            doubts.append(
                f"The markup is {1 / a:.3g}, which is hard to believe. Check that revenue and "
                "spending are in the same money."
            )
        return Estimate(
            block,
            GLZModel(
                side.technology, motion.law if motion else None, self._trend(), self._profile(first)
            ),
            motion,
            partial(GLZSolution, self._family, start=(self._found.point, side.start)),
            raw_params=self._params(raw=True),
            converged=side.converged,
            diagnostics=checks.diagnostics | {"markup": 1 / a},
            doubts=tuple(doubts),
            checks=tuple(checks.checks),
            mean_elasticities=False,
            facts=(("Markup", f"{1 / a:.4f}"), *checks.facts),
        )
