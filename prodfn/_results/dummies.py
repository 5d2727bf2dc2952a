"""The dummies of further terms, which summaries name by their term and do not list."""

from __future__ import annotations

from collections.abc import Iterable

from .._core.sample import Names
from .._data.design.design import Specification

_FEW = 3  # dummies of one term, which can still be read one by one


class DummyTerms:
    """The terms in `controls` and `motion` that have dummies. Those with many are folded."""

    def __init__(self, specification: Specification, names: Names) -> None:
        roles = specification.roles
        columns = {*names.controls, *names.motion}
        # Such a term has levels, which a spline with many columns has not.
        self.categorical = [
            term.name
            for term in dict.fromkeys((*roles.controls, *roles.motion))
            if f"{term.name} 0" in specification.memory
        ]
        self._many = [
            term
            for term in self.categorical
            if sum(name.startswith(f"{term}[") for name in columns) > _FEW
        ]

    def term_of(self, name: str) -> str | None:
        return next((term for term in self._many if name.startswith(f"{term}[")), None)

    def others(self, names: Iterable[str]) -> list[str]:
        """The names that are not those of these dummies."""
        return [name for name in names if self.term_of(name) is None]

    def folded(self, names: Iterable[str]) -> list[str]:
        """With each term in place of its dummies."""
        return list(dict.fromkeys(self.term_of(name) or name for name in names))
