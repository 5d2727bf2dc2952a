"""common="substitution": one curvature g = 1 - 1 / substitution for all the groups of by=.

Every other parameter is a group's own. With g held, group j's fit gives a score S_j(g), which is a
sum over its clusters, and that score's derivative H_j. The sum of the groups' criteria is least at

    sum_j S_j(g) = 0.

A cluster's influence on g is minus its scores, in whichever groups it has rows, over sum_j H_j.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TypeVar, cast

import numpy as np

from ..._contract.estimate import JointRefit, Refit, Solution
from ..._core.arrays import Array, Ints, centered
from ..._core.sample import Sample
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError, FormulaError
from .ces import SUBSTITUTION_BOUNDS
from .normal_equations import NormalEquations

CURVATURE_BOUNDS = (1 - 1 / SUBSTITUTION_BOUNDS[0], 1 - 1 / SUBSTITUTION_BOUNDS[1])
_START = 0.4
_FIRST_STEP = 0.15  # of the search for a change of sign, whose steps then double


def check_common(common: object, technology: str, substitution: float | None) -> None:
    if common is None:
        return
    require_choice("common", common, ["substitution"])
    if technology != "ces":
        raise FormulaError('common="substitution" needs technology="ces".')
    if substitution is not None:
        raise FormulaError("common= estimates what substitution= imposes. Give one of them.")


class CESSolution(Solution):
    """The solution of a family that takes common=. Its constructor has a keyword `common`."""

    @abstractmethod
    def normal_equations(self) -> NormalEquations: ...


Solve = Callable[..., CESSolution]  # from a sample, and `common` as a keyword
Own = TypeVar("Own", bound=CESSolution)


@dataclass(frozen=True)
class CommonCurvature:
    """The common g as one group's fit sees it. The search and the draws give only its value."""

    value: float
    groups: int = 0
    error: float = 0.0  # the root of the sum of all clusters' squared influence
    own: Array = field(default_factory=lambda: np.zeros(0))  # (G,) that of the group's clusters
    score: tuple[float, float] = (0.0, 0.0)  # the group's S, and its variance
    test: Test | None = None  # of the revenue equation, in all the groups together

    @property
    def substitution(self) -> float:
        return 1 / (1 - self.value)

    @property
    def at_bound(self) -> bool:
        return self.value in CURVATURE_BOUNDS

    @property
    def is_testable(self) -> bool:
        """One group has no others to differ from, and a draw does not know the error."""
        return self.groups > 1 and len(self.own) > 0

    def carried(self, equations: NormalEquations) -> Array:
        """(G, p): the influence on the group's point that comes through g.

        The other groups' clusters have no rows here, so their part is spread evenly over this
        group's. Any other influence sums to zero over those, and so is uncorrelated with that part.
        """
        clusters = len(self.own)
        if not clusters:
            return np.zeros(equations.scores.shape)
        own = centered(self.own)
        # A covariance has the factor G / (G - 1), and all groups should report one error.
        rest = max(self.error**2 * (clusters - 1) / clusters - own @ own, 0.0)
        return np.outer(own + np.sqrt(rest / clusters), equations.d_point_d_curvature)


@dataclass(frozen=True)
class CommonRefit(JointRefit):
    """A group's estimator for a draw, in which g moves too.

    The drawn groups' score, in its own standard errors, is t = sum_j S_j / sqrt(sum_j var S_j).
    Its change from the sample's is standard normal, and g moves by as many standard errors. For all
    the groups that is Newton's step. Fewer of them stand in for those that were not drawn.
    """

    refit: Solve
    common: CommonCurvature

    def together(self, draws: Sequence[tuple[JointRefit, Sample]]) -> list[Refit]:
        held = CommonCurvature(self.common.value)
        members = [(each, sample) for each, sample in draws if isinstance(each, CommonRefit)]
        before = []
        after = []
        for each, sample in members:
            try:
                after.append(_score(each.refit(sample, common=held).normal_equations()))
            except (DataError, np.linalg.LinAlgError):  # its own refit will say so
                continue
            before.append(each.common.score)
        g = held.value - self.common.error * (_studentized(after) - _studentized(before))
        moved = CommonCurvature(float(np.clip(g, *CURVATURE_BOUNDS)), self.common.groups)
        return [partial(each.refit, common=moved) for each, _ in members]


def refit_with(
    refit: Callable[..., Own], common: CommonCurvature | None
) -> Callable[[Sample], Own]:
    """A solution's way to refit a draw, which under common= lets g move."""
    return refit if common is None else cast("Callable[[Sample], Own]", CommonRefit(refit, common))


def _score(equations: NormalEquations) -> tuple[float, float]:
    """S and its variance."""
    scores = equations.curvature_scores
    return float(scores.sum()), float((centered(scores) ** 2).sum())


def _studentized(scores: Sequence[tuple[float, float]]) -> float:
    total, variance = np.reshape(scores, (-1, 2)).sum(axis=0)
    return total / np.sqrt(variance) if variance > 0 else 0.0


def pool_substitution(
    solve: Solve, samples: Mapping[Hashable, Sample], clusters: Mapping[Hashable, Ints]
) -> dict[Hashable, Refit | DataError]:
    """For each group, its estimator at the common g, or why it has none.

    `clusters` gives each of a group's clusters a code that it has in every group.
    """
    failures: dict[Hashable, DataError] = {}

    @cache
    def scores_at(g: float) -> dict[Hashable, float]:
        return {label: _score(equations)[0] for label, equations in fits_at(g).items()}

    def fits_at(g: float) -> dict[Hashable, NormalEquations]:
        found = {}
        for label in [label for label in samples if label not in failures]:
            try:
                found[label] = _normal_equations(solve, samples[label], g)
            except DataError as error:
                failures[label] = error
        return found

    # A group that fails on the way leaves the pool, and the search starts again without it.
    while True:
        failed = len(failures)
        g = _root(lambda at: sum(s for k, s in scores_at(at).items() if k not in failures))
        fits = fits_at(g)
        if len(failures) == failed:
            break
    seen = _as_each_group_sees_it(g, fits, clusters) if fits else {}
    return {**failures, **{label: partial(solve, common=one) for label, one in seen.items()}}


def _normal_equations(solve: Solve, sample: Sample, g: float) -> NormalEquations:
    reason = "The revenue equation is singular or overflows"
    try:
        equations = solve(sample, common=CommonCurvature(g)).normal_equations()
        if np.isfinite(equations.curvature_scores).all():
            return equations
    except np.linalg.LinAlgError:
        pass
    raise DataError(f"{reason}. Check that terms are in logs, or use fewer.", reason=reason)


def _root(score: Callable[[float], float]) -> float:
    """Go downhill until the score changes sign, and find its zero. It may end on a bound."""
    from scipy.optimize import brentq

    near = _START
    sign = np.sign(score(near))
    step = -sign * _FIRST_STEP
    while sign and near not in CURVATURE_BOUNDS:
        far = float(np.clip(near + step, *CURVATURE_BOUNDS))
        if np.sign(score(far)) != sign:
            # The sign at `near` may have changed too, if a group has just failed.
            return brentq(score, near, far, xtol=1e-9) if np.sign(score(near)) == sign else near
        near = far
        step *= 2
    return near


def _as_each_group_sees_it(
    g: float, fits: Mapping[Hashable, NormalEquations], clusters: Mapping[Hashable, Ints]
) -> dict[Hashable, CommonCurvature]:
    codes = np.concatenate([clusters[label] for label in fits])
    scores = np.concatenate([equations.curvature_scores for equations in fits.values()])
    information = sum(equations.curvature_information for equations in fits.values())
    influence = -np.bincount(codes, scores) / information
    if g in CURVATURE_BOUNDS:
        influence[:] = 0
    count = len(np.unique(codes))
    error = float(np.linalg.norm(influence) * np.sqrt(count / max(count - 1, 1)))
    test = _summed([equations.test() for equations in fits.values() if equations.test])
    return {
        label: CommonCurvature(g, len(fits), error, influence[clusters[label]], _score(own), test)
        for label, own in fits.items()
    }


def _summed(tests: Sequence[Test | None]) -> Test | None:
    """Independent chi-squared statistics add up, and so do their degrees of freedom."""
    known = [test for test in tests if test is not None]
    if not known:
        return None
    statistic = sum(test.statistic for test in known)
    return replace(known[0], statistic=statistic, df=sum(test.df for test in known))
