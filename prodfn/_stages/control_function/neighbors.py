"""The specifications next to a proxy estimator's, from which each family makes its list."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

from ..._contract.neighbor import Neighbor, Situation
from ..._data.formula.grammar import Factor, Part, Roles, Term, read_terms
from ..._diagnostics.wording import listing, quoted


def lagged(term: Term, periods: int = 1) -> Term:
    """The term lag(x, periods), as a user would write it."""
    text = quoted(term.name) if term.factors[0].is_column else term.name
    return Term((Factor(f"lag({text})" if periods == 1 else f"lag({text}, {periods})", False),))


def with_products(part: Part, degree: int) -> Part:
    """The products of up to `degree` of these terms, each of which has one factor."""
    return tuple(
        Term(tuple(term.factors[0] for term in chosen))
        for power in range(1, degree + 1)
        for chosen in itertools.combinations_with_replacement(part, power)
    )


def other_roots(at: Situation) -> Iterator[Neighbor]:
    for i, root in enumerate(at.other_roots, 2):
        assumption = "the same model, at another admissible root of its moments"
        yield Neighbor(f"root {i}", assumption, {"root": root})


def set_ahead(at: Situation) -> Iterator[Neighbor]:
    """The free inputs become state inputs, but for one that is the proxy."""
    roles = at.roles
    if moved := tuple(term for term in roles.free if term not in roles.third_part):
        kept = tuple(term for term in roles.free if term not in moved)
        names = listing(term.name for term in moved)
        yield Neighbor(
            f"{'labor' if len(moved) == 1 else 'free inputs'} set a period ahead",
            f"firms choose {names} before they learn the period's productivity",
            roles=replace(roles, free=kept, state=moved + roles.state, instruments=None),
        )


def second_lags(at: Situation, default: Part) -> Iterator[Neighbor]:
    """The free inputs' second lags join the user's instruments, or else the `default` ones."""
    given = at.roles.instruments or default
    lags = (lagged(term, 2) for term in at.roles.free)
    if more := tuple(lag for lag in lags if lag not in given):
        assumption = "the free inputs of two periods ago are instruments too"
        yield Neighbor("second lags", assumption, roles=replace(at.roles, instruments=given + more))


def returns(imposed: float | None) -> Neighbor:
    """Constant returns to scale where none are imposed, and free ones where some are."""
    if imposed is None:
        return Neighbor(
            "constant returns", "the elasticities sum to one", {"returns_to_scale": 1.0}
        )
    assumption = "the elasticities may have any sum"
    return Neighbor("free returns to scale", assumption, {"returns_to_scale": None})


def law(degree: int) -> Neighbor:
    """A linear law of motion in place of a polynomial, or a cubic in place of a linear one."""
    if degree > 1:
        return Neighbor("linear law of motion", "productivity is an AR(1)", {"motion_degree": 1})
    assumption = "expected productivity is a cubic in its lag"
    return Neighbor("cubic law of motion", assumption, {"motion_degree": 3})


def exits(at: Situation, own: str | bool | None) -> Iterator[Neighbor]:
    """The exit correction, switched off or on. `own` is the family's exit=."""
    if own:
        yield Neighbor("no exit correction", "firms leave the panel at random", {"exit": None})
    elif at.firms_leave:
        assumption = "firms that leave the panel have closed, for low productivity"
        yield Neighbor("exit correction", assumption, {"exit": True})


def _as_instrument(at: Situation, instruments: Part | None) -> Roles:
    return replace(at.roles, instruments=instruments, first_stage=())


def noisy_proxy(at: Situation) -> Iterator[Neighbor]:
    assumption = "the proxy is only an instrument, and productivity is an AR(1)"
    yield Neighbor("noisy proxy", assumption, roles=_as_instrument(at, None), family="proxy_iv")


def noisy_inputs(at: Situation) -> Iterator[Neighbor]:
    """Passing errors in any input, and with investment lasting ones in capital."""
    roles = at.roles
    if at.periods > 2:
        chosen = dict.fromkeys(roles.state + roles.free + roles.third_part)
        second_lags = _as_instrument(at, tuple(lagged(term, 2) for term in chosen))
        assumption = "the inputs and the proxy have passing errors, so second lags instrument them"
        yield Neighbor("noisy inputs", assumption, roles=second_lags, family="proxy_iv")
    if at.investment is not None:
        level = at.investment
        of_investment = read_terms(
            f"lag(log({level} + ({level} == 0))) + lag({level} == 0)", "investment"
        )
        others = tuple(map(lagged, dict.fromkeys(roles.free + roles.third_part)))
        assumption = "capital has an error, passing or lasting, so past investment instruments it"
        instrumented = _as_instrument(at, of_investment + others)
        yield Neighbor("noisy capital", assumption, roles=instrumented, family="proxy_iv")


def second_lag_in_productivity(at: Situation) -> Iterator[Neighbor]:
    if at.periods > 2:
        assumption = "the proxy is only an instrument, and productivity is an AR(2)"
        roles = _as_instrument(at, None)
        yield Neighbor("two lags in productivity", assumption, {"order": 2}, roles, "proxy_iv")


def survivors(at: Situation) -> Iterator[Neighbor]:
    """The fits that do without the assumptions that the proxy estimators' checks test."""
    yield from noisy_proxy(at)
    yield from noisy_inputs(at)
    yield from second_lag_in_productivity(at)


_FAMILIES = {
    "lp": "free inputs vary on their own, given the proxy and the state inputs",
    "wooldridge": "lagged free inputs predict the current ones, given the lagged proxy",
    "acf": "the proxy may depend on the free inputs, whose lags are instruments",
}


def families(at: Situation, *names: str) -> Iterator[Neighbor]:
    """The same formula in other families, each with its default instruments."""
    for name in names:
        roles = replace(at.roles, instruments=None)
        yield Neighbor(name, _FAMILIES[name], roles=roles, family=name)
