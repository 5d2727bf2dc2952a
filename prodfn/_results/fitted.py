"""What every fit has, with a point estimate or without."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike

import numpy as np
import pandas as pd

from .._contract.estimate import Diagnostics
from .._contract.family import Family
from .._core.sample import Names, Sample
from .._data.design.design import Design, Specification
from .._data.table.kept import NO_DATA, KeptTable
from .._data.table.labels import level_label
from .._data.table.table import Table
from .._diagnostics.arguments import require_whole
from .._diagnostics.check import Checks, from_diagnostics
from .._diagnostics.doubt import Doubts
from .._diagnostics.errors import DataError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted
from .._inference.parallel import steady_arithmetic
from .._inference.region import Region
from .._output.column import Column, Tabulated
from .._output.layout import Facts, Summary
from .._records import KEY, UNSAVED
from .._storage.disclosure.censor import Censor
from .._storage.disclosure.examples import facts_without, without_examples
from .._storage.disclosure.levels import Memory, masked, shown_products, without_levels
from .._storage.disclosure.rule import (
    FEWEST_FIRMS,
    DisclosureRule,
    ExamplesNote,
    require_firms,
    withheld_doubt,
    withheld_facts,
)
from .._storage.files import save
from .dummies import DummyTerms
from .sets import ParameterSet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted(Tabulated):
    """What every fit has, whether it gives a point estimate or only sets.

    Attributes
    ----------
    withheld
        For a loaded result, what `save` left out because too few firms were behind it.
    """

    _is_set = True  # unless it has `Coefficients` too

    formula: str
    family: Family
    nobs: int
    doubts: Doubts
    _specification: Specification
    _sample_names: Names
    _heading: tuple[Facts, ...]  # the top of the summary: roles and data
    _diagnostics: Diagnostics
    _source: Design | None = field(default=None, metadata=UNSAVED)
    _working: object = field(default=None, metadata=UNSAVED)  # what the family's analyses need
    _sets: dict[str, ParameterSet] = field(default_factory=dict)  # those computed so far
    withheld: tuple[str, ...] = ()
    _min_firms: int = FEWEST_FIRMS  # of the file that it was loaded from
    # None in a file that holds only the tests, which its summary then has among its other lines.
    _checks: Checks | None = field(default=None, metadata={KEY: "assumptions"})

    @abstractmethod
    def summary(self) -> Summary: ...

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The set estimate's bounds, in the columns that a point estimate's table has.

        Parameters
        ----------
        alpha
            Not used, since a set estimate has no level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with the bounds in `lower` and `upper`, and NaN elsewhere.
        """
        return self._sets["identified"].to_frame()

    def _column(self) -> Column:
        names = self._sample_names
        spec = self._specification
        firms = self._firm_effects
        categorical = self._dummies.categorical
        return Column(
            self.family._name,
            self.doubts,
            statistics=self._diagnostics | {"nobs": self.nobs, "family": self.family._name},
            checks=self._every_check,
            effects=tuple(firms if name == "firm effects" else name for name in names.effects),
            outcome=names.output,
            motion_effects=tuple(
                term.name for term in spec.roles.motion if term.name in categorical
            ),
        )

    @property
    def _firm_effects(self) -> str:
        """Their term, as a regression that absorbs them has it."""
        return f"C({self._specification.keys.entity or 'firm'})"

    @property
    def _dummies(self) -> DummyTerms:
        return DummyTerms(self._specification, self._sample_names)

    @property
    def _inputs(self) -> tuple[str, ...]:
        """Every input's name. One whose quantity is unobserved comes last, as its spending."""
        names = self._sample_names
        return names.inputs + (
            names.third_part[-1:] if self._specification.needs.unobserved else ()
        )

    @property
    def _design(self) -> Design:
        return self._require_data()

    def _require_data(self) -> Design:
        if self._source is None:
            raise DataError(NO_DATA)
        return self._source

    @property
    def _table(self) -> Table:
        assert self._design.table is not None
        return KeptTable(self._design.table)

    def _with_table(self, table: Table | None) -> Fitted:
        """This result on another copy of its rows, or on none while they are stored elsewhere."""
        return replace(self, _source=replace(self._design, table=table))

    @property
    def _sample(self) -> Sample:
        """The rows that the fit used."""
        return self._design.sample

    @property
    def diagnostics(self) -> Diagnostics:
        """Counts, test statistics and checks, by name."""
        return copy.deepcopy(self._diagnostics)

    def checks(self) -> pd.DataFrame:
        """The tests of the model's assumptions, a row each, indexed by code.

        Returns
        -------
        pandas.DataFrame
            The `assumption` in words, the test's `statistic` and `pvalue`, the `move` and the
            `verdict`: "passed", "failed" or "cannot tell". `move` is the largest change in an
            elasticity, or in the family's main parameter, when the assumption is dropped. It is NaN
            where no fit without the assumption was made. A failure's warning has the same code.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.blundell_bond()
        >>> res = prodfn.fit(df.attrs["formula"], df, "blundell_bond", entity="firm", time="year")
        >>> res.checks().verdict["overidentification"]
        'passed'
        """
        checks = self._every_check
        return pd.DataFrame(
            {
                "assumption": np.array([check.assumption.statement for check in checks], object),
                "statistic": np.array([check.statistic for check in checks], float),
                "pvalue": np.array([check.pvalue for check in checks], float),
                "move": np.array([check.move for check in checks], float),
                "verdict": np.array([check.verdict for check in checks], object),
            },
            index=pd.Index([check.assumption.code for check in checks], name="code"),
        )

    @property
    def _every_check(self) -> Checks:
        return from_diagnostics(self._diagnostics) if self._checks is None else self._checks

    @property
    def dropped(self) -> pd.Series:
        """The reason for each row that was left out, under its label in the table."""
        return self._design.reasons.series(self._design.rows.index)

    def save(self, path: str | PathLike[str], *, min_firms: int = FEWEST_FIRMS) -> None:
        """Write a JSON file that `prodfn.load` reads, in this release and every later one.

        It holds the specification, the estimates and the sets computed so far, and no firm's
        data, id or effect. A figure or label with fewer than `min_firms` firms behind it is left
        out. A warning says what was, and so do the loaded result's `withheld` and its summary.

        Parameters
        ----------
        path
            The file to write.
        min_firms
            The fewest firms that may stand behind anything in the file.

        Raises
        ------
        DataError
            If the fit as a whole, or the coefficient of one of its terms, rests on too few firms.
        """
        res = self._released(min_firms)
        save(res, path)
        if res.withheld and self._source is not None:
            warn(withheld_doubt(res.withheld, min_firms))

    def _released(self, least: int) -> Fitted:
        """This result as a file may hold it."""
        require_whole("min_firms", least, FEWEST_FIRMS)
        if self._source is None:
            if least > self._min_firms:
                raise DataError(
                    f"This result was loaded from a file saved with min_firms={self._min_firms}, "
                    "and has no data to count firms in. Fit the model again, and save that."
                )
            return self
        design = self._source
        rule = DisclosureRule(self._sample, least)
        require_firms(design, rule)
        memory = dict(design.specification.memory)
        names = self._sample_names
        if names.products:
            memory["products 0"] = masked(memory["products 0"], shown_products(design, rule))
            names = replace(names, products=tuple(map(level_label, memory["products 0"])))
        res = self._without_thin_figures(rule, memory)
        res, example_notes = res._without_examples(least)
        res = replace(
            res,
            _specification=replace(design.specification, memory=memory),
            _sample_names=names,
            _sets={k: ParameterSet(replace(x._region, accepts=None)) for k, x in res._sets.items()},
        )
        if rule.names or rule.labels:
            res = res._censored(Censor(rule))
        notes = rule.notes + example_notes
        heading = res._heading
        if notes:
            heading += (withheld_facts(notes, least),)
        return replace(res, withheld=notes, _heading=heading, _min_firms=int(least))

    def _without_examples(self, least: int) -> tuple[Fitted, tuple[str, ...]]:
        """This result without what it quotes of fewer than `least` firms, and notes on that."""
        changed = set()

        def released(doubts: Doubts) -> Doubts:
            kept = tuple(without_examples(doubt, least) for doubt in doubts)
            changed.update(set(doubts) - set(kept))
            return kept

        sets = {
            key: ParameterSet(replace(found._region, doubts=released(found.doubts)))
            for key, found in self._sets.items()
        }
        rare = [x for x in self._design.reasons.examples.values() if x.firms < least]
        heading = tuple(facts_without(facts, rare) for facts in self._heading)
        res = replace(self, doubts=released(self.doubts), _sets=sets, _heading=heading)
        notes = []
        if changed:
            notes.append(ExamplesNote(f"the examples in {counted(len(changed), 'warning')}"))
        if rare:
            notes.append(ExamplesNote(f"{counted(len(rare), 'value')} of rows that were dropped"))
        return res, tuple(notes)

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Fitted:
        """What a family extends to withhold figures of its own, such as a product set's."""
        without_levels(None, memory, rule, [])
        return self

    def _censored(self, censor: Censor) -> Fitted:
        family = censor.options(self.family)
        heading = (censor.facts(facts, {"Family": repr(family)}) for facts in self._heading)
        return replace(
            self,
            family=family,
            doubts=tuple(map(censor.doubt, self.doubts)),
            _heading=tuple(heading),
            _diagnostics=censor.values(self._diagnostics),
            _checks=tuple(x for x in self._every_check if not censor.hides(x.subject)),
            _sets={k: ParameterSet(censor.region(x._region)) for k, x in self._sets.items()},
        )

    def _set(self, key: str, search: Callable[[], Region]) -> ParameterSet:
        """A set, searched for once. `key` names it with every option that changes it."""
        if key not in self._sets:
            with steady_arithmetic():
                self._sets[key] = ParameterSet(search())
            warn(*self._sets[key].doubts)
        return self._sets[key]
