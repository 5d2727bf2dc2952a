"""Whether productivity is stable, for the product sets that firms really make.

No firm makes all of many products, so the roots of the whole transition matrix say nothing, and
its noisy cross lags push the largest above one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array
from ...._inference.gmm import standard_errors
from ..gmm.group_fit import GroupFit

_MOST_SETS = 20


@dataclass(frozen=True)
class TransitionRoot:
    label: str
    modulus: float
    error: float


def roots(fit: GroupFit, influence: Array) -> Iterator[TransitionRoot]:
    """The largest at mean productivity, for each kind alone and for the group's commonest sets.

    `influence` is on the coefficients of the group's laws.
    """
    group = fit.group
    count = fit.layout.kinds
    place = np.full((count, count), -1)
    for j, one in enumerate(fit.moments.equations):
        place[j, one.lags.kinds] = fit.jacobian.coefficient_starts[j] + np.arange(
            len(one.lags.kinds)
        )
    values = np.r_[(*(law.coefficients for law in fit.state.laws), 0.0)]
    code, sets = group.years.product_sets()
    ranked = np.argsort(-np.bincount(code), kind="stable")[:_MOST_SETS]
    made = [tuple(np.unique(group.kinds[np.searchsorted(group.products, sets[i])])) for i in ranked]
    for kinds in dict.fromkeys(made + [(j,) for j in range(count)] * (len(sets) > 1)):
        own = place[np.ix_(kinds, kinds)]
        found, right = np.linalg.eig(values[own])
        top = abs(found).argmax()
        slopes = np.outer(np.linalg.pinv(right)[top], right[:, top]) * np.exp(
            -1j * np.angle(found[top])
        )
        error = standard_errors(influence[:, own[own >= 0]] @ slopes.real[own >= 0, None]).item()
        yield TransitionRoot("+".join(fit.labels[j] for j in kinds), float(abs(found[top])), error)
