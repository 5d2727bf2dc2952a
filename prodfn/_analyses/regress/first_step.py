"""What a fit generates for a second step, and how its error reaches that."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..._contract.estimate import JointRefit, Model, ProductivityInfluence, Refit, agreeing_refits
from ..._core.arrays import Array, Ints, Mask, columns, shifted
from ..._core.sample import Sample
from ..._data.design.design import Rows
from ..._data.panel.keys import Keys
from ..._data.panel.panel import Panel
from ..._data.table.labels import categories, positions_among
from ..._data.table.table import Table
from ..._diagnostics.errors import DataError
from ..._inference.bootstrap import Resampler
from ..fits import Generated, Member, OneFit


class SolvedAgain:
    """A fit's error in productivity. Finding it takes a new solution, which regressions share."""

    def __init__(self) -> None:
        self._found: list[ProductivityInfluence | None] = []

    def __reduce__(self) -> tuple[type[SolvedAgain], tuple[()]]:
        """Workers make draws, and have no use for it."""
        return SolvedAgain, ()

    def influence(self, stage: Stage) -> ProductivityInfluence | None:
        if not self._found:
            self._found.append(stage.refit(stage.sample).productivity_influence())
        return self._found[0]


# Apart from the fits, so that it goes when they do and is never copied or pickled with them.
_SOLVED_AGAIN: WeakKeyDictionary[OneFit, SolvedAgain] = WeakKeyDictionary()


@dataclass(frozen=True)
class Stage:
    """One of the fits. Masks and places are by row of its sorted panel."""

    rows: Rows
    usable: Mask
    own: Mask  # in a window, those of its own period
    place: Ints  # in the whole table
    model: Model
    refit: Refit
    generated: Mapping[str, Generated]
    solved: bool  # if not, it has no error to carry
    again: SolvedAgain

    @classmethod
    def of(cls, member: Member, generated: Mapping[str, Generated]) -> Stage:
        fit = member.fit
        design = fit._design
        assert fit._refit is not None
        return cls(
            rows=design.rows,
            usable=design.usable,
            own=design.own,
            place=member.rows[design.rows.order],
            model=fit._model,
            refit=fit._refit,
            generated=generated,
            solved=fit.converged,
            again=_SOLVED_AGAIN.setdefault(fit, SolvedAgain()),
        )

    @cached_property
    def sample(self) -> Sample:
        return self.rows.sample.subset(self.usable)

    @property
    def productivity_influence(self) -> ProductivityInfluence | None:
        return self.again.influence(self) if self.solved else None

    @cached_property
    def _resampler(self) -> Resampler:
        return Resampler(self.sample, 0)

    def clusters(self, codes: Ints) -> Ints:
        """For each of its clusters, the code that the table's rows have for it."""
        out = np.empty(self.sample.cluster.max() + 1, dtype=np.intp)
        out[self.sample.cluster] = codes[self.place[self.usable]]
        return out

    def redrawn(self, counts: Ints, refit: Refit) -> Stage:
        """Fitted again, with each of its clusters so many times."""
        if not (self.solved and counts.any()):
            return self
        return replace(self, model=refit(self._resampler.repeated(counts)).model_alone())


def refits_for(stages: Sequence[Stage], counts: Sequence[Ints]) -> list[Refit]:
    """Each stage's refit for one draw. Those with a parameter in common agree on its value."""
    draws = {
        i: (stage.refit, stage._resampler.repeated(own))
        for i, (stage, own) in enumerate(zip(stages, counts, strict=True))
        if isinstance(stage.refit, JointRefit) and stage.solved and own.any()
    }
    agreed = agreeing_refits(draws)
    return [agreed.get(i, stage.refit) for i, stage in enumerate(stages)]


def productivity_of(kind: str, model: Model, sample: Sample) -> Array:
    return model.productivity(sample, kind)


def generate(stages: Sequence[Stage], rows: int) -> dict[str, Array]:
    """Each variable on the rows of the fit's table."""
    found = {name: np.full(rows, np.nan) for name in stages[0].generated}
    for stage in stages:
        for name, make in stage.generated.items():
            values = make(stage.model, stage.rows.sample)[stage.own]
            found[name][stage.place[stage.own]] = np.where(np.isfinite(values), values, np.nan)
    return found


def with_generated(table: Table, made: Mapping[str, Array], source: Ints) -> Table:
    """`source` gives, for each row of `table`, a row of the fit's table and of `made`, or -1."""
    return table.with_columns({name: shifted(values, source) for name, values in made.items()})


def fitted_data(stages: Sequence[Stage], rows: int) -> Array:
    """The inputs, output and period on the rows of the fit's table; NaN where no fit has them."""
    found = np.full((rows, stages[0].rows.sample.inputs.shape[1] + 2), np.nan)
    for stage in stages:
        sample = stage.rows.sample
        period = np.array(sample.names.times)[sample.time]
        found[stage.place] = columns(sample.inputs, sample.output, period)
    return found


def propagate_influence(stages: Sequence[Stage], wrt: Array, kind: str, cluster: Ints) -> Array:
    """(G, q): the fits' effect on sums of productivity, with weights (the table's rows, q)."""
    total = np.zeros((cluster.max() + 1, wrt.shape[1]))
    for stage in stages:
        if stage.productivity_influence is None:
            continue
        own = (wrt[stage.place] * stage.own[:, None])[stage.usable]
        np.add.at(total, stage.clusters(cluster), stage.productivity_influence(own, kind))
    return total


def fit_clusters(table: Table, panel: Panel, column: Hashable | None) -> Ints:
    """By row of the table, or -1."""
    if column is not None:
        return categories(table.column(column))[0]
    codes = np.full(len(table.index), -1)
    codes[panel.order] = panel.firm
    return codes


def matching_rows(table: Table, new: Table, keys: Keys) -> Ints:
    """For each row of `new`, the row of `table` with its firm, period and product, or -1."""
    fitted = Panel(table, keys, unique=False)
    given = Panel(new, keys, unique=False)
    fitted_keys = _keys_among(fitted, fitted)
    given_keys = _keys_among(fitted, given)
    known = np.flatnonzero(given_keys >= 0)
    known = known[np.argsort(given_keys[known], kind="stable")]
    given_keys = given_keys[known]
    given_rows = given.order[known]
    if np.diff(fitted_keys).all() and np.diff(given_keys).all():
        found = pd.Index(fitted_keys).get_indexer(pd.Index(given_keys))
        fitted_rows = np.where(found >= 0, fitted.order[found], -1)
    elif np.array_equal(fitted_keys, given_keys) and (
        # Rows that share their keys can be told apart only by their place or their index.
        np.array_equal(fitted.order, given_rows)
        or table.index[fitted.order].equals(new.index[given_rows])
    ):
        fitted_rows = fitted.order
    else:
        raise DataError(
            "data= is matched to the fit's rows by firm and period, and these repeat. Keep one row "
            "for each, or give entity= the group's column too."
        )
    source = np.full(len(new.index), -1)
    source[given_rows] = fitted_rows
    return source


def _keys_among(fitted: Panel, panel: Panel) -> Ints:
    """One number for each row's firm, period and product, or -1 if `fitted` lacks one of them.

    The numbers rise with the rows of `fitted` itself.
    """
    firm = positions_among(fitted.firms, panel.firms)[panel.firm]
    time = positions_among(pd.Index(fitted.times), pd.Index(panel.times))[panel.time]
    keys = firm * len(fitted.times) + time
    known = (firm >= 0) & (time >= 0)
    if panel.product is not None:
        product = np.append(positions_among(fitted.products, panel.products), -1)[panel.product]
        keys = keys * (len(fitted.products) + 1) + product + 1
        known &= (product >= 0) | (panel.product < 0)
    return np.where(known, keys, -1)
