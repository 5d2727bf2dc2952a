"""A panel as float64 arrays: what every family receives."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._records import KEY, record
from .arrays import Array, Ints, Mask, columns, group_means, renumber, shifted, take
from .coded import CodedColumns
from .dummies import Cells
from .weights import Weights


@record("needs")
@dataclass(frozen=True)
class Needs:
    """What a family asks of the formula and the table. The front end checks it once."""

    example: str  # a formula of the right shape
    third_part: Literal["proxy", "spending"] | None = field(default=None, metadata={KEY: "third"})
    arguments: frozenset[str] = frozenset({"controls", "motion", "instruments"})
    revenue: bool = False  # whether the left side may have a second part
    lags: bool = True  # whether one period is too few
    firm_effects: bool = False  # if so, the first column of Sample.effects is the firm
    revenue_required: bool = False
    timing: bool = False  # whether free and state inputs differ even without a third part
    proxies: int = 1  # how many terms of the third part are proxies
    censored: bool = False  # if so, the last proxy stays -inf where it is the log of zero
    gaps_as_zeros: bool = False  # if so, it is -inf where it is missing too
    unobserved: bool = False  # if so, a last spending term stands for an input with no quantity
    products: bool = False  # long data: a row for each firm, period and product
    extras: tuple[tuple[str, str], ...] = ()  # further variables, each as (role, term)
    exit: str | bool = False  # where Sample.exit comes from: a column, or True for the panel
    optional_proxy: bool = False  # if so, a row with no first stage can be the later of a pair
    inverts_proxy: bool = True  # if not, such a row can be the earlier one too
    traits: bool = False  # whether a term that is no input in logs, such as age, can stand as one
    responsive: Literal["free", "all"] | None = None  # the inputs that follow productivity's news
    optional_output: bool = False  # if so, a product with revenue stays without its quantity
    several: bool = False  # whether a firm-year needs two or more products
    state_spending: bool = False  # whether spending on the state inputs may follow the free inputs'
    listed_inputs: bool = False  # if so, the rows need not cover the firm, given its total revenue

    @property
    def quantities(self) -> bool:
        """Whether long data's output is a quantity, and not the revenue that tells coverage."""
        return self.products and (self.revenue or not self.listed_inputs)

    @property
    def quasi_differences(self) -> bool:
        """Whether the controls' coefficients come from the law of motion alone.

        The within estimator uses levels, and so does a likelihood with two proxies.
        """
        return self.lags and self.proxies == 1 and not self.firm_effects and not self.unobserved


@record("names")
@dataclass(frozen=True)
class Names:
    """The label of each column of a Sample."""

    output: str
    revenue: str | None
    free: tuple[str, ...]
    state: tuple[str, ...]
    third_part: tuple[str, ...] = field(metadata={KEY: "third"})
    controls: tuple[str, ...]
    effects: tuple[str, ...]
    motion: tuple[str, ...]
    instruments: tuple[str, ...]
    dummies: frozenset[str]  # columns made from categories, which may go when redundant
    extras: tuple[str, ...] = ()  # by role
    products: tuple[str, ...] = ()  # by code; a sample need not have them all
    times: tuple[float, ...] = ()  # by code; another table has other codes
    before: tuple[int, ...] = ()  # for each time's code, that of one period earlier or -1
    shifters: tuple[str, ...] = ()
    shifter_effects: tuple[str, ...] = ()
    traits: tuple[str, ...] = ()  # those of the inputs that are not the log of one, such as age

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.free + self.state

    @property
    def proxies(self) -> tuple[str, ...]:
        """The formula's third part, in a family that reads it as proxies."""
        return self.third_part

    @property
    def spending(self) -> tuple[str, ...]:
        """The formula's third part, in a family that reads it as log spending."""
        return self.third_part

    @property
    def real_inputs(self) -> Mask:
        """Which inputs' coefficients are elasticities."""
        return np.array([name not in self.traits for name in self.inputs], dtype=bool)


@dataclass(frozen=True)
class LaggedControls:
    """Controls whose coefficients show only in lagged productivity, as the first period's do."""

    names: tuple[str, ...]
    weights: Array  # (inputs + controls, len(names)): sums that vanish on the rows with a lag

    def instruments(self, sample: Sample) -> Array:
        """(N, len(names)): the lags of those sums."""
        return sample.lag(columns(sample.inputs, sample.controls) @ self.weights)


@dataclass(frozen=True)
class Sample:
    """N rows, sorted by firm, time and product.

    In a sample handed to an estimator only `motion`, `instruments` and `exit` hold NaN, and what
    the first stage needs on rows that are not `proxied`.
    """

    names: Names
    firm: Ints  # (N,)
    time: Ints  # (N,) codes into names.times
    product: Ints | None  # (N,) codes into names.products, for long data
    cluster: Ints  # (N,)
    back: Ints  # (N,) how many rows up the same firm (and product) is a period earlier, or 0
    output: Array  # (N,)
    revenue: Array | None  # (N,)
    free: Array  # (N, free inputs)
    state: Array  # (N, state inputs)
    third_part: Array  # (N, proxies or spending terms)
    controls: Array  # (N, numerical controls)
    effects: Ints  # (N, categorical controls); -1 for a missing or unknown level
    shifters: Array  # (N, numerical terms of the first stage alone)
    shifter_effects: Ints  # (N, categorical ones)
    motion_terms: CodedColumns  # (N, terms in the law of motion)
    extras: Array  # (N, further variables)
    instruments: Array | None  # (N, the user's instruments)
    exit: Array | None  # (N,) 1 on a firm's last period, NaN where that cannot be told
    sampling: Array | None = None  # (N,) weights
    control_cells: Cells = field(default_factory=dict)  # of the dummies among the controls
    motion_cells: Cells = field(default_factory=dict)
    lagged_controls: LaggedControls | None = None

    def __len__(self) -> int:
        return len(self.firm)

    @property
    def inputs(self) -> Array:
        return columns(self.free, self.state)

    @cached_property
    def motion(self) -> Array:
        """(N, terms in the law of motion), with every dummy built."""
        return self.motion_terms.dense()

    def with_motion(self, motion: Array) -> Sample:
        return replace(self, motion_terms=CodedColumns.of(motion))

    @property
    def log_revenue(self) -> Array:
        """The formula's revenue, or its output if it has none."""
        return self.output if self.revenue is None else self.revenue

    @property
    def proxies(self) -> Array:
        """The formula's third part, in a family that reads it as proxies."""
        return self.third_part

    @property
    def spending(self) -> Array:
        """The formula's third part, in a family that reads it as log spending."""
        return self.third_part

    @property
    def weights(self) -> Weights:
        return Weights(self.sampling)

    @property
    def proxied(self) -> Mask:
        """The rows that have all that the first stage needs."""
        lacking = np.zeros(len(self), dtype=bool)
        for part in (np.isnan(self.third_part), np.isnan(self.shifters), self.shifter_effects < 0):
            if part.any():
                lacking |= part.any(axis=1)
        return ~lacking

    @property
    def previous(self) -> Ints:
        """The row of the same firm one period earlier, or -1."""
        return np.where(self.back > 0, np.arange(len(self)) - self.back, -1)

    def extra(self, role: str) -> Array | None:
        """(N,): the further variable with this role, if the family asked for one."""
        roles = self.names.extras
        return self.extras[:, roles.index(role)] if role in roles else None

    def lag(self, x: Array) -> Array:
        return shifted(x, self.previous)

    def cluster_ranks(self) -> Ints:
        """Each cluster's rank by its data, so that random draws do not depend on ids or units."""
        output = self.output
        if self.revenue is not None and np.isnan(output).any():
            output = self.revenue
        if self.product is not None:
            output = output - group_means(output, self.product)
        order = np.argsort(self.cluster, kind="stable")
        starts = np.r_[0, np.flatnonzero(np.diff(self.cluster[order])) + 1]
        keys = [np.maximum.reduceat(x[order], starts) for x in (self.time, output, *self.inputs.T)]
        return np.argsort(np.lexsort(keys))

    def subset(self, keep: Mask) -> Sample:
        """The rows marked. A row that is left out no longer serves as a lag."""
        if keep.all():
            return replace(self, cluster=renumber(self.cluster))
        rows = np.flatnonzero(keep)
        return self.part(rows, cluster=renumber(self.cluster[rows]))

    def part(self, rows: Ints, **changes: Any) -> Sample:
        """`subset` for rows listed in order, whose clusters keep their numbers."""
        position = np.full(len(self), -1)
        position[rows] = np.arange(len(rows))
        earlier = position[rows - self.back[rows]]
        back = np.where(earlier >= 0, np.arange(len(rows)) - earlier, 0)
        return self.copies(rows, back=back, **changes)

    def copies(self, rows: Ints, **changes: Any) -> Sample:
        """The rows listed. `back` stays right only if they are whole firms, each in order."""
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, np.ndarray) and each.name not in changes:
                changes[each.name] = take(value, rows)
        return replace(self, motion_terms=self.motion_terms.rows(rows), **changes)
