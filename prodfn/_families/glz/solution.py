"""Grieco, Li and Zhang (2016): one product, with materials seen only as spending.

Revenue is V / a times a shock, where a = 1 - 1 / demand elasticity. Revenue alone identifies a
times the technology, so the fit is of that product, and constant returns split it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._core.arrays import Array, centered, columns
from ..._core.derivatives import complex_step
from ..._core.sample import Sample
from ..._inference.gmm import least_squares_influence
from ..._results.estimate import Block, Estimate, Motion, Solution
from ..prices.checks import Checks, full_rank, singular_values
from ..prices.inputs import Inputs, check_formula, require_variation
from ..prices.side import Aggregator, InputSide, equation_of, least_squares
from ..prices.translog import Translog
from ..prices.translog_steps import Productivity, Steps, Timeline
from ..shared.markov import Autoregression
from .model import GLZModel, productivity_slopes, revenue_productivity
from .options import GLZ

_LARGEST_MARKUP = 5.0


class GLZSolution(Solution):
    def __init__(
        self, family: GLZ, sample: Sample, start: tuple[Array, Steps | None] | None = None
    ) -> None:
        check_formula(sample.names, family.technology)
        self._family, self._sample, self._x = family, sample, Inputs.of(sample)
        x = self._x
        require_variation(x, sample.names)
        self._equation = equation_of(family.technology, family.kappa, x)
        self._revenue = sample.output - x.center.money
        point, steps = start or (None, None)
        self._found = least_squares(self._equation, x, self._revenue, point)
        self._side = InputSide(
            self._equation,
            self._found,
            x,
            Timeline(sample.previous, sample.time, sample.cluster),
            Productivity(lambda f, _: revenue_productivity(f, sample, x)[:, None], np.zeros(0)),
            steps,
        )
        if start:
            self._side.require_settled()
        self._omega = self._productivity(self._side.technology)
        self._autoregression = Autoregression(sample, self._omega)

    def _productivity(self, technology: Aggregator) -> Array:
        return revenue_productivity(technology, self._sample, self._x) / technology.returns

    def _split(self, params: Array, a: float) -> Array:
        """The technology's own parameters, then the demand elasticity."""
        translog = isinstance(self._side.technology, Translog)
        return np.r_[params / a if translog else params, 1 / np.subtract(1, a)]

    def point(self) -> tuple[Array, dict[str, float]]:
        side = self._side
        return self._split(side.params(), side.technology.returns), self._autoregression.by_name

    def _first_step(self, checks: Checks) -> Array:
        found = self._found
        value, slopes = self._equation(found.point, self._x)
        shock = self._revenue - value
        checks.diagnostics["shock_sd"] = float(shock.std())
        checks.diagnostics["r_squared"] = float(1 - shock.var() / self._revenue.var())
        checks.singular += list(singular_values(slopes[:, found.estimated]))
        slopes, cluster = slopes[:, found.interior], self._sample.cluster
        influence = np.zeros((cluster.max() + 1, len(found.point)))
        if found.converged and full_rank(slopes):
            influence[:, found.interior] = least_squares_influence(
                -shock, slopes, cluster, len(influence)
            )
            return influence
        return influence * np.nan

    def _motion(self, influence: Array) -> Motion | None:
        if self._autoregression.stage is None:
            return None
        falls = -centered(productivity_slopes(self._side.technology, self._sample, self._x))
        moving = np.flatnonzero(influence.any(axis=0))
        return self._autoregression.motion(
            float(self._omega.mean()), falls[:, moving], influence[:, moving]
        )

    def _block(self, influence: Array) -> Block:
        side, names = self._side, self._sample.names
        params, on_params = side.params(), side.params_influence(influence)
        a = side.technology.returns
        translog = isinstance(side.technology, Translog)
        on_a = on_params[:, :3].sum(axis=1) if translog else a * influence[:, 0]
        slopes = complex_step(lambda v: self._split(v[:-1], v[-1]), np.r_[params, a])
        total = columns(on_params, on_a) @ slopes.T
        labels = (*self._equation.names(names), "demand_elasticity")
        total[:, [labels.index(name) for name in side.on_edge(names)]] = np.nan
        return Block(labels, self.point()[0], total)

    def estimate(self) -> Estimate:
        side, names, checks = self._side, self._sample.names, Checks()
        first = self._first_step(checks)
        influence = side.influence(first, first[:, :0], names, checks)
        block, motion, a = self._block(influence), self._motion(influence), side.technology.returns
        checks.rank(len(block.names) - len(checks.singular))
        doubts = side.doubts(influence, names) + checks.doubts
        if not 0 < a < 1:
            doubts.append(
                f"The demand elasticity ({block.values[-1]:.3g}) is not above one, and implies a "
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
            GLZModel(side.technology, motion.law if motion else None),
            motion,
            partial(GLZSolution, self._family, start=(self._found.point, side.start)),
            raw_params=self._split(side.params(raw=True), a),
            converged=side.converged,
            diagnostics=checks.diagnostics | {"markup": 1 / a},
            doubts=tuple(doubts),
            mean_elasticities=False,
            facts=(("Markup", f"{1 / a:.4f}"), *checks.facts),
        )
