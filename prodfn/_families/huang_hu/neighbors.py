"""The specifications that `alternatives()` tries. The first are those of the paper's Table 5."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..._contract.neighbor import Neighbor, Situation
from ..._core.technology import DEGREES
from ..._data.formula.grammar import read_terms
from ..._diagnostics.wording import listing, quoted
from ..._stages.control_function import neighbors as proxy_neighbors

_FIRST_STAGE = {"degree": 3}  # this family's own degree is that of another polynomial
_PAPERS_ORDER = 2


def paper_table(
    at: Situation, timing: str, technology: str, regimes: Sequence[float]
) -> Iterator[Neighbor]:
    """Least squares, and lp and acf with each proxy, whose demand changes with the regime."""
    roles = at.roles
    plain = replace(roles, third_part=(), motion=())
    yield Neighbor("ols", "the inputs do not respond to productivity", roles=plain, family="ols")
    dummies = [f"I(1 * ({quoted(at.time)} >= {start}))" for start in regimes]
    shifters = read_terms(" + ".join(dummies), "regimes") if dummies else ()
    ahead = proxy_neighbors.with_products(roles.free + roles.state, DEGREES[technology])
    for family in ("lp", "acf"):
        instruments = ahead if family == "acf" and timing == "ahead" else None
        for proxy in roles.third_part:
            assumption = f"{proxy.name} has no error"
            if family == "lp":
                assumption += ", and does not depend on the free inputs"
            own = replace(roles, third_part=(proxy, *shifters), instruments=instruments)
            yield Neighbor(f"{family} with {proxy.name}", assumption, _FIRST_STAGE, own, family)


def other_errors(order: int) -> Neighbor:
    if order:
        return Neighbor("normal errors", "the errors are normal", {"order": 0})
    assumption = "each error's density is a Hermite series of the second order"
    return Neighbor("Hermite errors", assumption, {"order": _PAPERS_ORDER})


def other_timing(at: Situation, timing: str) -> Iterator[Neighbor]:
    if not at.roles.free:
        return
    names = listing(term.name for term in at.roles.free)
    if timing == "ahead":
        assumption = f"firms choose {names} once they know the period's productivity"
        yield Neighbor("current timing", assumption, {"timing": "current"})
    else:
        assumption = f"firms choose {names} before they learn the period's productivity"
        yield Neighbor("timing ahead", assumption, {"timing": "ahead"})


def other_shock(passing_shock: bool | None, timing: str) -> Neighbor:
    """With current timing, the default mostly takes the shock to pass."""
    if passing_shock or (passing_shock is None and timing == "current"):
        assumption = "output's shock may last, and share in the first proxy's error"
        return Neighbor("lasting shock", assumption, {"passing_shock": False})
    assumption = "output's shock is independent over time and of the first proxy's error"
    return Neighbor("passing shock", assumption, {"passing_shock": True})


def noisy_inputs(at: Situation) -> Iterator[Neighbor]:
    """proxy_iv's fits for inputs with errors. Its `order` is that of the law of motion."""
    for neighbor in proxy_neighbors.noisy_inputs(at):
        yield replace(neighbor, options={"order": 1})
