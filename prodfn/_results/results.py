"""The result of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._design.design import Rows, apply
from .._design.table import Table
from .._errors import UnknownColumnError, counted, listing, require_choice, require_whole, warn
from .._inference.bootstrap import Draws
from .._inference.parallel import steady_arithmetic
from .._output.layout import Facts, Grid, Summary
from .alternatives import Alternatives, with_error
from .coefficients import Coefficients, Motion
from .family import Model
from .fitted import Fitted
from .markups import Request, aggregate


class Estimator(Protocol):
    """The way that a fit was made."""

    def alternatives(self, res: Results) -> Alternatives[Results]: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results(Coefficients, Fitted):
    """A fitted production function, as returned by `prodfn.fit`. It cannot be changed.

    Whatever is given row by row has the index and order of the table, with NaN where it is
    undefined.

    Attributes
    ----------
    formula
        The formula as it was written.
    family
        The family with its options.
    nobs
        The number of rows used. Those with a lag are counted in `diagnostics`.
    converged
        Whether the estimates solve the estimator's equations.
    motion
        The law of motion of productivity, or None if too few rows have a lag.
    doubts
        The warnings that the fit gave.
    """

    __module__ = "prodfn"

    converged: bool
    motion: Motion | None
    _model: Model
    _raw_values: Array
    _checks: Facts  # the foot of the summary
    _roots: tuple[dict[str, Any], ...] | None
    _draws: Draws | None
    _working: Any = None
    _start: Any = None
    _estimation: Estimator | None = None

    @property
    def model(self) -> SimpleNamespace:
        """`endog_names` and `exog_names`, for statsmodels' `summary_col`."""
        return SimpleNamespace(endog_names=self._sample_names.output, exog_names=[*self._names])

    @property
    def raw_params(self) -> pd.Series:
        """`params` for inputs in the data's own units, not divided by their geometric means."""
        return self._series(self._raw_values, "raw_params")

    @property
    def roots(self) -> pd.DataFrame:
        """Every root of the moment conditions that was found, and why it was kept or not."""
        if self._roots is None:
            raise AttributeError(
                f"This {self.family._name} fit has no roots to list; acf and gnr have."
            )
        empty = [*self._names, "admissible", "chosen", "reason"]
        return pd.DataFrame(list(self._roots), columns=None if self._roots else empty)

    @property
    def draws(self) -> pd.DataFrame:
        """The bootstrap's estimates, one row a draw, with NaN on those that failed."""
        if self._draws is None:
            raise AttributeError('There are no draws. Fit with cov="bootstrap".')
        values = self._draws.values[:, : len(self._names)]
        return pd.DataFrame(values, columns=list(self._names), copy=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, what they rest on, and any doubts about them."""
        grids: list[Grid | Facts] = [self._grid("", alpha)]
        if self.motion is not None:
            grids.append(self.motion._grid("Law of motion", alpha))
        checks = [self._checks] if self._checks.rows else []
        sections = (*self._heading, *grids, *checks)
        return Summary(f"{self.family._title} production function", sections, self.doubts)

    def alternatives(self) -> Alternatives[Results]:
        """Fit the neighboring specifications, each of which changes one assumption.

        It is for op, lp, acf, wooldridge, gnr and blundell_bond. They get this fit's table, other
        arguments and kind of standard errors. Their warnings are not raised, but kept in their
        own `doubts`. This fit stays as it is.

        Returns
        -------
        dict
            From a short label to a result. `prodfn.table` and `prodfn.plot.coefficients` take it.
        """
        self._require_data()
        assert self._estimation is not None
        return self._estimation.alternatives(self)

    def _overview(self) -> dict[str, tuple[str, str]]:
        cells = {name: with_error(self.params[name], self.bse[name]) for name in self._inputs}
        scale = (self._diagnostics[key] for key in ("returns_to_scale", "returns_to_scale_se"))
        return cells | {"returns to scale": with_error(*scale)}

    def productivity(self, data: Any = None, kind: str = "net") -> pd.Series:
        """Log productivity, on the fit's table or on another.

        `kind="net"` leaves out the ex-post shock where the model tells the two apart, and
        "total" includes it. The fe family also has "effect", the firm's fixed effect.
        """
        require_choice("kind", kind, self._model.kinds)
        values, index = self._by_row(data, lambda rows: self._model.productivity(rows.sample, kind))
        return pd.Series(values, index=index, name="productivity")

    def predict(self, data: Any = None) -> pd.Series:
        """The left side of the formula without the ex-post shock."""
        values, index = self._by_row(data, lambda rows: self._model.predict(rows.sample))
        return pd.Series(values, index=index, name=self._sample_names.output)

    def forecast(self, horizon: int = 1, data: Any = None) -> pd.Series:
        """Expected log productivity `horizon` periods after each row, given what is known then."""
        require_whole("horizon", horizon, 1, 1000)
        values, index = self._by_row(
            data, lambda rows: self._model.forecast(rows.sample, rows.motion_ahead, horizon)
        )
        return pd.Series(values, index=index, name="forecast")

    def elasticities(self, data: Any = None) -> pd.DataFrame:
        """Each row's output elasticities, one column an input."""
        values, index = self._by_row(data, lambda rows: self._model.elasticities(rows.sample))
        return pd.DataFrame(values, index=index, columns=list(self._inputs))

    def markups(
        self,
        input: str | None = None,
        *,
        spending: Any = None,
        revenue: Any = None,
        share: Any = None,
        correct: bool = True,
        quantity: bool = False,
        data: Any = None,
    ) -> pd.Series:
        """Each row's price over marginal cost.

        With no arguments, a family that models demand gives its own markups. Otherwise this is De
        Loecker and Warzynski's (2012) ratio of an input's elasticity to its share of revenue.

        Parameters
        ----------
        input
            The term of an input that firms adjust freely. By default, the only free input.
        spending, revenue, share
            Nominal spending on it and revenue, or their ratio. Each is in levels: a column, a
            term such as ``"exp(w + l)"``, or a series.
        correct
            Whether to take the ex-post shock out of revenue, where the model tells it apart.
        quantity
            Whether the output is a physical quantity. If not, there is a warning.
        data
            Another table.
        """
        given = {"spending": spending, "revenue": revenue, "share": share}
        request = Request(self, given | {"input": input, "correct": correct, "quantity": quantity})
        table = self._table if data is None else Table(data)

        def compute(rows: Rows) -> Array:
            shares, _ = request.shares_and_revenue(table, rows)
            return request.rule(self._model, rows.sample, shares)

        values, index = self._by_row(data, compute)
        if negative := int((values <= 0).sum()):
            warn(f"The markup is negative on {counted(negative, 'row')}, as their elasticity is.")
        for doubt in request.doubts:
            warn(doubt)
        return pd.Series(values, index=index, name="markup")

    def aggregate_markups(
        self,
        input: str | None = None,
        *,
        spending: Any = None,
        revenue: Any = None,
        share: Any = None,
        correct: bool = True,
        quantity: bool = False,
        weights: str = "sales",
        alpha: float = 0.05,
        reps: int = 200,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Each period's weighted mean of `markups` over the rows used, with its interval.

        `weights` is "sales", or "cost": spending on the input, or for a model's own markups sales
        over the markup. The interval is a percentile bootstrap's, which draws clusters and fits
        the model again `reps` times. The columns are `markup`, `std_err`, `lower`, `upper` and
        the number of `rows`.
        """
        return aggregate([(self, {k: v for k, v in locals().items() if k != "self"})])

    @property
    def _inputs(self) -> tuple[str, ...]:
        """Every input's name. One whose quantity is unobserved comes last, as its spending."""
        names = self._sample_names
        return names.inputs + (names.third[-1:] if self._specification.needs.unobserved else ())

    def _by_row(self, data: Any, compute: Callable[[Rows], Array]) -> tuple[Array, pd.Index]:
        with steady_arithmetic():
            new = None if data is None else apply(self._specification, data)
            rows = new.rows if new else self._design.rows
            values = rows.align(compute(rows))
        if new and new.absent and np.isnan(values).all():
            raise UnknownColumnError(new.absent[0])
        if new and new.unseen and np.isnan(values).any():
            warn(f"Rows with a level of {listing(new.unseen)} that the fit never saw may get NaN.")
        return values, rows.index.copy()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4f}" for name, value in self.params.items())
        return f"<prodfn.Results {self.family._name}: {values}; see .summary()>"
