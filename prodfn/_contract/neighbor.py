"""How a family describes the specifications next to a fit's own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from .._data.formula.grammar import Factor, Roles, Term
from .._diagnostics.wording import quoted


@dataclass(frozen=True)
class Neighbor:
    """What it changes. Options that it does not name stay, wherever its family has them."""

    label: str
    assumption: str
    options: Mapping[str, object] = field(default_factory=dict)
    roles: Roles | None = None
    family: str | None = None


@dataclass(frozen=True)
class Situation:
    """What decides which neighbors a fit has."""

    roles: Roles
    time: str  # the column of periods
    dated: bool  # whether it has period effects
    firms_leave: bool  # before the last period
    periods: int  # the most that one firm has
    other_roots: tuple[Mapping[str, float], ...]  # the admissible ones
    investment: str | None = None  # the user's term for it, in levels

    def cost_shares(self, last_is_an_input: bool = False) -> Iterator[Neighbor]:
        """For a formula with spending, whose last term may stand for a further free input."""
        roles = replace(self.roles, controls=(), motion=(), instruments=None, extras=())
        if last_is_an_input:
            roles = replace(roles, free=roles.free + roles.third_part[-1:])
        assumption = "elasticities are shares of revenue, and returns to scale are constant"
        yield Neighbor("cost shares", assumption, roles=roles, family="cost_share")

    def year_effects(self, *, as_controls: bool = False) -> Iterator[Neighbor]:
        if self.dated:
            return
        roles = self.roles
        term = Term((Factor(f"C({quoted(self.time)})", False),))
        if as_controls:
            roles = replace(roles, controls=(*roles.controls, term))
        else:
            roles = replace(roles, motion=(*roles.motion, term))
        assumption = "prices and productivity have shocks common to all firms"
        yield Neighbor("year effects", assumption, roles=roles)
