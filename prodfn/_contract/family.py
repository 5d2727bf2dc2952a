"""What a family declares: its options, and what it asks of the formula and the table."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import ClassVar

from .._core.arrays import Ints, Mask
from .._core.sample import Names, Needs, Sample
from .._diagnostics.doubt import Doubt
from .neighbor import Neighbor, Situation

SEE_ALTERNATIVES = "Compare the fits under neighboring assumptions in .alternatives()."


@dataclass(frozen=True)
class Family:
    """An estimator's options."""

    _name: ClassVar[str]
    _title: ClassVar[str]
    _needs: ClassVar[Needs]
    # What a doubt ends in when it has no better remedy.
    _remedy: ClassVar[str] = "Compare with another family in prodfn.table."

    @property
    def _imposed_returns(self) -> float | None:
        return None

    @property
    def _pools(self) -> bool:
        """Whether the groups of by= have a parameter in common."""
        return False

    def __init_subclass__(cls) -> None:
        cls.__repr__ = Family.__repr__  # type: ignore[method-assign]  # or dataclass writes its own

    def __repr__(self) -> str:
        """Every option that has a value, in the order of the arguments."""
        ordered = sorted(fields(self), key=lambda each: bool(each.kw_only))
        own = ((each.name, getattr(self, each.name)) for each in ordered)
        options = ", ".join(f"{name}={value!r}" for name, value in own if value is not None)
        return f"{type(self).__name__}({options})"

    def _takes(self, option: str) -> bool:
        return any(each.name == option for each in fields(self))

    def _call(self, **changes: object) -> str:
        """The code for this family with these options changed and the user's others kept."""
        defaults = {each.name: each.default for each in fields(self)}
        own = changes | {name: getattr(self, name) for name in defaults if name not in changes}
        options = ", ".join(f"{k}={_code(x)}" for k, x in own.items() if x != defaults[k])
        return f"{type(self).__name__}({options})"

    def _requirements(self) -> Needs:
        """`_needs`, as this instance's options change them."""
        return self._needs

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        """The specifications that `alternatives()` tries."""
        return iter(())

    def _screen(self, sample: Sample) -> dict[str, Mask]:
        """Complete rows that the family cannot use all the same, by reason."""
        return {}

    def _selection_doubts(
        self, names: Names, dropped: Mapping[str, int], used: int
    ) -> Iterator[Doubt]:
        """Doubts about the rows left out, which are counted by reason."""
        return iter(())

    def _markup_doubt(self, names: Names) -> Doubt | None:
        """Why its elasticities tell nothing of markups, if so."""
        return None

    def _strata(self, sample: Sample) -> Ints | None:
        """For each cluster, a group within which the bootstrap draws. None for one group."""
        return None


def _code(value: object) -> str:
    if isinstance(value, tuple) and value and all(isinstance(pair, tuple) for pair in value):
        return "{" + ", ".join(f"{_code(key)}: {x!r}" for key, x in value) + "}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | dict) else repr(value)
