"""Whether productivity is stable, for the product sets that firms really make.

No firm makes all of many products, so the roots of the whole transition matrix say nothing, and
its noisy cross lags push the largest above one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...._core.arrays import Array, Ints
from ...._diagnostics.doubt import Doubt, Doubts
from ...._diagnostics.wording import listing
from ...._inference.gmm import standard_errors
from ..gmm.estimates import Estimates
from ..gmm.group_fit import GroupFit
from ..groups import LineGroup

_MOST_SETS = 20
_EXPLOSIVE = 1.02  # a root below this gets no warning, however precise it is


@dataclass(frozen=True)
class TransitionRoot:
    """The largest eigenvalue of rho_1 among the products of one set, at mean productivity."""

    label: str
    modulus: float
    error: float


def transition_roots(estimates: Estimates, influence: Array) -> list[TransitionRoot]:
    """`influence` is on the coefficients of all groups' laws."""
    ends = np.cumsum([fit.jacobian.coefficient_starts[-1] for fit in estimates.fits])
    by_group = zip(estimates.fits, np.hsplit(influence, ends[:-1]), strict=True)
    return [root for fit, own in by_group for root in _group_roots(fit, own)]


def explosive_productivity(roots: Sequence[TransitionRoot]) -> Doubts:
    """The doubt about roots that are above one beyond their error, at Bonferroni's level."""
    critical = -ndtri(0.05 / len(roots))
    explosive = [
        root for root in roots if root.modulus > max(_EXPLOSIVE, 1 + critical * root.error)
    ]
    if not explosive:
        return ()
    doubt = Doubt(
        "explosive-productivity",
        "Productivity is explosive for {sets}, with a root of {modulus:.3f}. If it has a trend, "
        'add controls="C(year)".',
        sets=listing(root.label for root in explosive),
        modulus=max(root.modulus for root in explosive),
    )
    return (doubt,)


def _group_roots(fit: GroupFit, influence: Array) -> Iterator[TransitionRoot]:
    places = _transition_places(fit)
    # The last entry is the zero that a place of -1 picks.
    coefficients = np.concatenate([*(law.coefficients for law in fit.state.laws), [0.0]])
    for kinds in _judged_sets(fit.group):
        own = places[np.ix_(kinds, kinds)]
        modulus, gradient = _largest_modulus(coefficients[own])
        estimated = own >= 0
        error = standard_errors(influence[:, own[estimated]] @ gradient[estimated, None]).item()
        yield TransitionRoot("+".join(fit.labels[j] for j in kinds), modulus, error)


def _transition_places(fit: GroupFit) -> Ints:
    """(J, J): where each entry of rho_1 is among the laws' coefficients, or -1 if left out."""
    places = np.full((fit.layout.kinds, fit.layout.kinds), -1)
    for j, equation in enumerate(fit.moments.equations):
        kinds = equation.lags.kinds
        places[j, kinds] = fit.jacobian.coefficient_starts[j] + np.arange(len(kinds))
    return places


def _judged_sets(group: LineGroup) -> list[tuple[int, ...]]:
    """The kinds in each of the commonest product sets, and among several sets each kind alone."""
    code, sets = group.years.product_sets()
    commonest = np.argsort(-np.bincount(code), kind="stable")[:_MOST_SETS]
    judged = []
    for i in commonest:
        kinds = group.kinds[np.searchsorted(group.products, sets[i])]
        judged.append(tuple(np.unique(kinds).tolist()))
    if len(sets) > 1:
        judged += [(j,) for j in range(len(group.rows_by_kind))]
    return list(dict.fromkeys(judged))


def _largest_modulus(matrix: Array) -> tuple[float, Array]:
    """|lambda| and its gradient in the matrix: Re(left right' conj(lambda) / |lambda|)."""
    eigenvalues, right = np.linalg.eig(matrix)
    top = abs(eigenvalues).argmax()
    left = np.linalg.pinv(right)[top]
    gradient = np.outer(left, right[:, top]) * np.exp(-1j * np.angle(eigenvalues[top]))
    return float(abs(eigenvalues[top])), gradient.real
