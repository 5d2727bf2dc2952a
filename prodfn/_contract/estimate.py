"""What a family with a point estimate hands back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from .._core.arrays import Array, Ints
from .._core.motion import LawOfMotion
from .._core.sample import Sample
from .._diagnostics.check import Check, Checks, doubts_of
from .._diagnostics.doubt import Doubts
from .._inference.bootstrap import Batched
from .._output.by_product import ByProduct

Label = TypeVar("Label")
Diagnostics = dict[str, Any]  # as users get them: numbers, tests, labels and mappings of those
# For weights (N, q) and a kind: each cluster's effect (G, q) on the weighted sums of productivity.
ProductivityInfluence = Callable[[Array, str], Array]
RootRow = dict[str, float | bool | str]


class Model(Protocol):
    """A fitted model as a function of any sample. Each method gives NaN where it is undefined.

    It goes into saved files, so it is a frozen dataclass of arrays, numbers, text, tuples and
    other such dataclasses. What it can do beyond this, it declares by the base classes below.
    """

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of productivity on offer. "net" and "total" are always among them."""

    def productivity(self, sample: Sample, kind: str) -> Array: ...

    def predict(self, sample: Sample) -> Array: ...

    def elasticities(self, sample: Sample) -> Array: ...

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        """`motion` holds the law of motion's terms as they will stand next period."""


class WithMarkups(ABC):
    """A model of demand, which sets markups itself."""

    @abstractmethod
    def markups(self, sample: Sample) -> Array: ...


class WithRevenue(ABC):
    """A model whose sample may lack a row's own revenue."""

    @abstractmethod
    def log_revenue(self, sample: Sample) -> Array: ...


class WithParts(ABC):
    """A model whose parts are each fitted on some of the rows."""

    @abstractmethod
    def effect_rows(self, sample: Sample) -> list[Ints]:
        """The rows behind each set of categorical effects, so that saving can withhold a firm's."""


class WithAllocations(WithParts):
    """A model that splits a firm's inputs among its products."""

    @abstractmethod
    def allocations(self, sample: Sample) -> Array: ...


@dataclass(frozen=True)
class ParameterBlock:
    """Named estimates and each cluster's influence on them."""

    names: tuple[str, ...]
    values: Array  # (p,)
    influence: Array  # (G, p)


@dataclass(frozen=True)
class MotionEstimate:
    coefficients: ParameterBlock
    law: LawOfMotion | None  # None where productivity is a vector
    rows: int  # those that have a lag


@dataclass(frozen=True)
class Findings:
    """What one step of an estimator has to report. Those of several steps add up, in order."""

    diagnostics: Diagnostics = field(default_factory=dict)
    doubts: Doubts = ()
    checks: Checks = ()

    @classmethod
    def of(cls, *checks: Check) -> Findings:
        """These checks, and the doubts of those that failed."""
        return cls({}, doubts_of(checks), checks)

    def __add__(self, other: Findings) -> Findings:
        return Findings(
            self.diagnostics | other.diagnostics,
            self.doubts + other.doubts,
            self.checks + other.checks,
        )


@dataclass(frozen=True)
class Estimate:
    params: ParameterBlock
    model: Model
    motion: MotionEstimate | None
    refit: Refit
    raw_params: Array | None = None  # where they differ from params
    converged: bool = True
    instruments: tuple[str, ...] = ()
    diagnostics: Diagnostics = field(default_factory=dict)
    doubts: Doubts = ()
    checks: Checks = ()  # a failure warns after `doubts`, unless these have its code already
    explained: bool = False  # whether the first doubt would account for implausible estimates
    roots: tuple[RootRow, ...] | None = None
    mean_elasticities: bool = True  # whether params start with these, one for each input
    facts: tuple[tuple[str, str], ...] = ()  # further lines of the summary, as (label, text)
    by_product: ByProduct | None = None
    working: object = None  # what later analyses need beyond the sample; it is never saved


class Solution(ABC):
    """Point estimates. The rest costs more, and a bootstrap draw does without it."""

    @abstractmethod
    def point(self) -> tuple[Array, dict[str, float]]:
        """The parameters, and the law of motion's coefficients by name."""

    @abstractmethod
    def estimate(self) -> Estimate: ...

    def model_alone(self) -> Model:
        """The estimate's model for a draw, which needs neither errors nor a law of motion."""
        return self.estimate().model

    def batched(self) -> Batched | None:
        """A faster way to the bootstrap's draws, if there is one."""
        return None

    def productivity_influence(self) -> ProductivityInfluence | None:
        """The fit's error in productivity, where that is known without the bootstrap."""
        return None

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        """The checks that may take a further fit. Draws skip them, and so does checks=False.

        `errors` are the standard errors of the estimate, and `time` names the column of periods.
        """
        return ()


# The same solution on a resampled panel. It raises DataError where there is none.
Refit = Callable[[Sample], Solution]


class JointRefit(ABC):
    """The refit of a group that has a parameter in common with others."""

    @abstractmethod
    def together(self, draws: Sequence[tuple[JointRefit, Sample]]) -> list[Refit]:
        """For several groups' parts of one draw, refits that agree on that parameter."""

    def __call__(self, sample: Sample) -> Solution:
        (refit,) = self.together([(self, sample)])
        return refit(sample)


def agreeing_refits(draws: Mapping[Label, tuple[JointRefit, Sample]]) -> dict[Label, Refit]:
    """`JointRefit.together` by label, for any number of groups."""
    parts = list(draws.values())
    return dict(zip(draws, parts[0][0].together(parts), strict=True)) if parts else {}
