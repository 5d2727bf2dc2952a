"""The user's function on the fit, and on each draw's."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints
from ..._data.table.table import Data, Table
from ..._diagnostics.doubt import Doubt, Doubts, inherited
from ..._diagnostics.errors import DataError, FormulaError, reason_for
from ..._diagnostics.warn import warn, warnings_withheld
from ..._diagnostics.wording import listing
from ..._inference.bootstrap import ATTEMPTS, Draws, Resampling, attempt_of, failed_draws
from ..._inference.parallel import run, steady_arithmetic
from ..._output.coefficients import Coefficients
from ..fits import Analyzable, Fits
from .results import BootstrapResults
from .tables import TableResampler

UserStatistic = Callable[[Any, pd.DataFrame], Any]

_MOST_DRIFT = 0.01  # of a standard error, by which new ids and a new order may move a statistic
_OWN_ARGUMENTS = (
    "func must compute from its two arguments alone. A draw's table has new ids and a new order, "
    "so put what func needs in columns, and pass the table as data= if they are new."
)


@dataclass(frozen=True)
class _Outcome:
    """One draw's statistics, or why it has none, and the groups that had to be drawn again."""

    values: Array | str
    redrawn: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class _Replication:
    """The work of one draw, which may run on another machine."""

    res: Analyzable
    func: UserStatistic
    resampler: TableResampler
    index: pd.Index

    def __call__(self, draw: int) -> _Outcome:
        try:
            with warnings_withheld():
                return self._attempts(draw)
        except DataError as error:
            return _Outcome(reason_for(error))
        except Exception as error:  # func ran on the data, so the draw is at fault
            return _Outcome(f"{type(error).__name__}: {error}")

    def _attempts(self, draw: int) -> _Outcome:
        """Dropping a whole draw for one group's failure would soon leave none."""
        fits = self.res._as_list()
        counts = self.resampler.counts(draw)
        redrawn: tuple[Hashable, ...] = ()
        for attempt in range(1, ATTEMPTS + 1):
            frame, drawn = self.resampler(counts)
            fit = self.res._refitted(drawn)
            failed = [label for label in fits.by_label if label not in fit._as_list().by_label]
            if not failed:
                return _Outcome(self._values(fit, frame), redrawn)
            redrawn = redrawn or tuple(failed)
            rows = np.concatenate([fits._split().rows[label] for label in failed])
            again = self.resampler.counts(attempt_of(draw, attempt))
            counts = np.where(self.resampler.drawn_with(rows), again, counts)
        return _Outcome(f"A group's fit failed {ATTEMPTS} times in a row", redrawn)

    def _values(self, fit: Analyzable, frame: pd.DataFrame) -> Array:
        values = _statistics(self.func(fit, frame)).reindex(self.index).to_numpy()
        if np.isnan(values).all():
            raise DataError("func gave no number")
        return values

    def relabeled(self) -> Array:
        """The statistics on the same clusters, under a draw's ids and order.

        A function that reads another table, or looks firms up by id, gives itself away here.
        """
        counts: Ints = np.ones(self.resampler.clusters, dtype=np.intp)
        frame, drawn = self.resampler(counts)
        with warnings_withheld():
            fit = self.res._refitted(drawn)
            try:
                return self._values(fit, frame)
            except Exception as error:
                raise DataError(
                    f"func fails on the same firms under new ids ({error}). {_OWN_ARGUMENTS}"
                ) from error


def bootstrap(
    res: Analyzable, func: UserStatistic, data: Data, resampling: Resampling
) -> BootstrapResults:
    if not callable(func):
        raise FormulaError(
            "bootstrap takes a function of a fit and its table, such as lambda fit, table: "
            'fit.productivity().std(). For the fit\'s own errors, fit with cov="bootstrap".'
        )
    resampling.checked(2)
    fits = res._as_list()
    frame = _frame(fits, data)
    with steady_arithmetic(), warnings_withheld() as given:
        resampler = TableResampler(fits, frame, resampling.seed)
        estimate = _statistics(func(res, frame.copy()))
        if estimate.isna().all():
            raise DataError("func gives no number on the fit's own table. Run it there first.")
        work = _Replication(res, func, resampler, estimate.index)
        relabeled = work.relabeled()
    outcomes = run(
        work,
        range(resampling.reps),
        n_jobs=resampling.n_jobs,
        progress=resampling.progress,
        label="Bootstrap",
    )
    draws = _draws(outcomes, estimate)
    covariance = pd.DataFrame(draws.values).cov().to_numpy()
    names = _names(estimate)

    if not any(doubt.code == "doubtful-fit" for doubt in given):
        given += inherited(fits.doubts, "this bootstrap")
    errors = np.sqrt(np.diag(covariance))
    own = (
        _outside_data(names, estimate.to_numpy(), relabeled, errors)
        or _failures(names, estimate.notna().to_numpy(), draws, outcomes)
        or _extreme_draws(names, draws)
    )
    doubts = (*dict.fromkeys(given), *own)
    warn(*doubts)
    title = getattr(func, "__name__", "<lambda>")
    return BootstrapResults(
        names,
        estimate.to_numpy(),
        covariance,
        nobs=res.nobs,
        doubts=doubts,
        _index=estimate.index,
        _title=str(estimate.name or "statistic") if title == "<lambda>" else title,
        _draws=draws,
        _clusters=resampler.clusters,
    )


def _frame(fits: Fits, data: Data) -> pd.DataFrame:
    """The fit's table, with the columns of `data` on its rows."""
    frame = fits.table().frame()
    if data is not None:
        given = Table(data).frame().reset_index(drop=True)
        added = given.reindex(fits.rows_in(data)).set_axis(frame.index)
        frame = pd.concat([frame.drop(columns=added.columns, errors="ignore"), added], axis=1)
    return frame


def _statistics(value: object) -> pd.Series:
    """What func returned, as labeled floats. A frame's columns come one after the other."""
    if isinstance(value, Coefficients):
        value = value.params
    if isinstance(value, pd.DataFrame):
        numerical = value.select_dtypes("number")
        value = pd.concat(dict(numerical.items())) if numerical.size else None
    elif isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and not value.ndim):
        value = {"statistic": float(value)}
    if not isinstance(value, pd.Series | Mapping | np.ndarray | list | tuple):
        raise FormulaError(
            f"func must return a number, a Series or a DataFrame, not a {type(value).__name__}."
        )
    try:
        found = pd.Series(value).astype(float)
    except (TypeError, ValueError) as error:
        raise FormulaError(f"func must return numbers alone: {error}") from None
    if found.index.has_duplicates:
        raise FormulaError("func returns several numbers under one label. Give each its own.")
    return found.where(np.isfinite(found))


def _names(statistics: pd.Series) -> tuple[str, ...]:
    """Labels as text: within, sd[2001] and sd[food, 2001]."""

    def text(label: Hashable) -> str:
        parts = label if isinstance(label, tuple) else (label,)
        if statistics.name is not None and all(statistics.index.names):
            parts = (statistics.name, *parts)
        first, *others = map(str, parts)
        return f"{first}[{', '.join(others)}]" if others else first

    return tuple(map(text, statistics.index))


def _draws(outcomes: list[_Outcome], estimate: pd.Series) -> Draws:
    """A statistic that the data lack, or withhold, has no draws either."""
    values = np.full((len(outcomes), len(estimate)), np.nan)
    failures = Counter[str]()
    for row, outcome in zip(values, outcomes, strict=True):
        if isinstance(outcome.values, str):
            failures[outcome.values] += 1
        else:
            row[:] = np.where(estimate.notna(), outcome.values, np.nan)
    if len(outcomes) - failures.total() < 2:
        raise DataError(
            f"{failures.total()} of {len(outcomes)} draws failed, most often with: "
            f"{failures.most_common(1)[0][0]}. Try func on a part of the firms, to see why."
        )
    return Draws(values, dict(failures))


def _outside_data(names: tuple[str, ...], estimate: Array, relabeled: Array, se: Array) -> Doubts:
    rounding = 1e-6 * abs(estimate) + 1e-12
    moved = ~(abs(relabeled - estimate) <= _MOST_DRIFT * se + rounding) & np.isfinite(estimate + se)
    if moved.any():
        j = int(moved.argmax())
        wording = (
            "The standard errors cannot be trusted: {name} is {estimate:.4g}, and {relabeled:.4g} "
            "on the same firms under new ids. {remedy}"
        )
        figures = {"name": names[j], "estimate": estimate[j], "relabeled": relabeled[j]}
        return (Doubt("outside-data", wording, **figures, remedy=_OWN_ARGUMENTS),)
    if not (se > 1e-6 * rounding).any():
        wording = "Every draw gives the same numbers. {remedy}"
        return (Doubt("outside-data", wording, remedy=_OWN_ARGUMENTS),)
    return ()


def _failures(
    names: tuple[str, ...], known: Array, draws: Draws, outcomes: list[_Outcome]
) -> Doubts:
    """The doubt about draws that failed as a whole, or else for a group or for a statistic."""
    reps = len(outcomes)
    harm = ". The standard errors rest on the others, and may be too small. {}"
    if whole := failed_draws(draws.failed, reps, harm.format("The summary has the causes.")):
        return whole
    redrawn = Counter(label for outcome in outcomes for label in outcome.redrawn)
    for label, count in redrawn.most_common(1):
        remedy = harm.format("Pool that group with another.")
        if of_group := failed_draws(count, reps, remedy, f"draws of group {label!r}"):
            return of_group
    lacking = np.isnan(draws.values).sum(axis=0) * known
    j = int(lacking.argmax())
    remedy = harm.format("Compute it over more firms.")
    return failed_draws(int(lacking[j]), reps, remedy, f"draws of {names[j]}")


def _extreme_draws(names: tuple[str, ...], draws: Draws) -> Doubts:
    wild = [name for name, x in zip(names, draws.values.T, strict=True) if _is_dominated(x)]
    wording = (
        "A few extreme draws dominate the standard errors of {names}. For intervals that do not "
        "depend on them, take .draws.quantile([0.025, 0.975])."
    )
    return (Doubt("extreme-draws", wording, names=listing(wild)),) if wild else ()


def _is_dominated(values: Array) -> bool:
    return bool(Draws(values[:, None], {}).dominated(1))
