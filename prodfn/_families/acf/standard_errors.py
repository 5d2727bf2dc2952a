"""acf's standard errors: one GMM sandwich over every stage.

Beside the moments E[xi z] = 0 stand the normal equations of the law of motion g. A cluster moves
them all directly, and also by moving phi and the probability of exit. With m_i its whole
part in the equations and J their Jacobian, its influence on (b, g) is -J^-1 m_i, and the covariance
is the sum of the influences' outer products. With more instruments, J^-1 is a left inverse.
"""

from __future__ import annotations

from functools import partial

from ..._core.arrays import Array
from ..._stages.control_function.first_stage import FirstStage
from ..._stages.control_function.second_stage import with_earlier_stages
from ..._stages.control_function.survival import Survival
from ..._stages.markov.inference import MarkovInference
from ..._stages.markov.stage import MarkovStage


def sandwich(
    first: FirstStage, survival: Survival | None, second: MarkovStage, b: Array, solves: bool = True
) -> MarkovInference:
    """Each cluster's influence on b and on g, which is NaN unless b `solves` the moments."""
    whole_part = partial(with_earlier_stages, first=first, survival=survival)
    return MarkovInference.of(second, b, whole_part, solves)
