"""Terms that stand in a role which does not suit them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, centered, columns, thinned
from ..._core.sample import Needs, Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing
from ..formula.grammar import Roles, Term
from ..terms.columns import Builder

_ROWS = 1000  # enough to see an exact relation between terms
_MOST_TERMS = 14
_FIRMS_A_LEVEL = 4

_DUMMY_AS_INPUT = (
    "{terms} takes only two values, so it is a dummy and not an input in logs. Its coefficient "
    'is no elasticity, and returns to scale leave it out. Move it to controls="{controls}".'
)
_TRANSLOG_BY_HAND = (
    "{terms} looks like part of a translog written by hand, and then "
    "elasticities() and returns to scale are wrong. List each input once, and use "
    'technology="translog" on OLS, FE or ACF, as in ACF("translog"), or the gnr family.'
)
_INPUT_INTERACTION = (
    "{terms} is an input times another term, which elasticities() and returns "
    "to scale ignore. Leave it out, and give each kind of firm its technology with by=."
)
_ENDOGENOUS_TERM = (
    "{terms} in {place} is built from {source}, which responds to productivity, and the fit "
    "takes it as given. That biases the estimates. {remedy}"
)
_PER_WORKER = (
    "Output and the state inputs are all built from {column}. If firms choose it after "
    "seeing their productivity, that biases the estimates. {remedy}"
)
_FIRM_EFFECTS = (
    "{terms} comes close to an effect for each firm. Beside lags, such effects "
    "bias the estimates in a short panel (Nickell 1981). Leave it out, or fit "
    '"blundell_bond" without it, since that family allows for firm effects.'
)
_IMPOSE = (
    "For constant returns, write each input by itself and give the family returns_to_scale=1.0."
)
_REMEDIES = {
    "controls=": "Use lag({source}) in its place, or by= for elasticities that differ by group.",
    "motion=": "Use lag({source}) in its place.",
    "the state inputs": "Take {source} out of it. " + _IMPOSE,
    "the first stage": "Take {source} out of it.",
}


@dataclass(frozen=True)
class Misplaced:
    traits: tuple[str, ...]  # terms among the inputs that are not the log of one
    doubts: Doubts


def misplaced(sample: Sample, roles: Roles, needs: Needs, builder: Builder) -> Misplaced:
    """Find traits among the inputs, and terms that are made from others.

    `sample` holds the rows used.
    """
    doubts: list[Doubt] = []
    if needs.third_part and not needs.products:
        doubts += _firm_effects(sample, roles, builder)
    if not needs.traits:
        return Misplaced((), tuple(doubts))
    names = sample.names
    rows = thinned(len(sample), _ROWS)
    inputs = dict(zip(names.inputs, [*sample.free.T, *sample.state.T], strict=True))
    dummies = [name for name, x in inputs.items() if _has_two_values(x, rows)]
    clocks = [name for name, x in inputs.items() if _is_clock(x, rows, sample.back)]
    traits = [*dummies, *clocks]
    real = [name for name in inputs if name not in traits]
    terms = inputs | dict(zip(names.controls, sample.controls.T, strict=True))
    products = _products({name: x[rows] for name, x in terms.items()})
    made = [name for name in inputs if name in products]
    squares = [name for name, pair in products.items() if set(pair) <= set(real)]
    mixed = [name for name in made if name not in squares and set(products[name]) & set(real)]

    if dummies:
        fields = {"terms": listing(dummies), "controls": " + ".join(dummies)}
        doubts.append(Doubt("dummy-as-input", _DUMMY_AS_INPUT, **fields))
    if squares:
        doubts.append(Doubt("translog-by-hand", _TRANSLOG_BY_HAND, terms=listing(squares)))
    if mixed:
        doubts.append(Doubt("input-interaction", _INPUT_INTERACTION, terms=listing(mixed)))
    if needs.responsive:
        doubts += _responsive_terms(sample, roles, needs, builder, {*traits, *squares, *made})
    return Misplaced(tuple(name for name in inputs if name in traits + made), tuple(doubts))


def _has_two_values(x: Array, rows: Ints) -> bool:
    return len(set(x[rows[:50]].tolist())) <= 2 and len(np.unique(x)) == 2


def _is_clock(x: Array, rows: Ints, back: Ints) -> bool:
    """Whether it rises by the same step each period, as age does, or is the log of such a one."""
    rows = rows[back[rows] > 0]
    if len(rows) < 10:
        return False
    now = x[rows]
    before = x[rows - back[rows]]
    for steps in (now - before, np.exp(now) - np.exp(before)):
        steps.sort()
        usual = (steps[len(steps) // 2] + steps[(len(steps) - 1) // 2]) / 2
        if usual > 0 and np.count_nonzero(abs(steps - usual) < 1e-3 * usual) > 0.9 * len(steps):
            return True
    return False


def _products(terms: Mapping[str, Array]) -> dict[str, tuple[str, str]]:
    """The terms that are the product of two others, whatever their origins, with those two."""
    names = list(terms)[:_MOST_TERMS]
    found: dict[str, tuple[str, str]] = {}
    if len(names) < 2 or len(terms[names[0]]) < 30:
        return found
    for j, a, b in _exact_products(columns(*(terms[name] for name in names))):
        found.setdefault(names[j], (names[a], names[b]))
    # A term that is itself such a product explains no other: x is nearly a quadratic in its square.
    return {
        name: pair
        for name, pair in found.items()
        if not any(name in found.get(p, ()) and names.index(name) < names.index(p) for p in pair)
    }


def _exact_products(x: Array) -> Iterator[tuple[int, int, int]]:
    """Each (j, a, b) such that, net of columns a and b, column j is a multiple of their product.

    That is so where the partial correlation of x_j and x_a x_b, given x_a and x_b, is one.
    x is (N, k), and there are P = k (k + 1) / 2 pairs with a <= b.
    """
    k = x.shape[1]
    x = centered(x)
    x = x / np.sqrt((x * x).sum(axis=0) / len(x))
    x[~np.isfinite(x)] = 0
    a, b = np.triu_indices(k)
    pairs = np.arange(len(a))
    both = centered(columns(x, x[:, a] * x[:, b]))  # (N, k + P)

    # cov (P, k + 1, k + 1): for each pair, the covariances of the k columns and its own product.
    own = np.column_stack([np.tile(np.arange(k), (len(pairs), 1)), k + pairs])
    cov = (both.T @ both / len(x))[own[:, :, None], own[:, None]]
    for pivot in (a, b):
        # Partial out the pivot p: cov <- cov - cov_p cov_p' / cov_pp, unless nothing is left of it.
        cov_p = cov[pairs, pivot]
        cov_pp = cov[pairs, pivot, pivot]
        cov_pp = np.where(cov_pp > 1e-10, cov_pp, np.inf)
        cov -= cov_p[:, :, None] * (cov_p / cov_pp[:, None])[:, None]

    variances = cov.diagonal(axis1=1, axis2=2)
    of_columns = variances[:, :k]
    of_product = variances[:, k:]
    exact = cov[:, k, :k] ** 2 > (1 - 1e-5) * of_columns * of_product
    pair, j = np.nonzero(exact & (np.minimum(of_columns, of_product) > 1e-8))
    return zip(j.tolist(), a[pair].tolist(), b[pair].tolist(), strict=True)


def _responsive_terms(
    sample: Sample, roles: Roles, needs: Needs, builder: Builder, named: set[str]
) -> Iterator[Doubt]:
    """Terms that the fit takes as given, and that hold something which follows productivity.

    Those `named` have been dealt with.
    """
    chosen = roles.free + roles.state if needs.responsive == "all" else roles.free
    if needs.third_part == "proxy" and roles.third_part[0] not in roles.state:
        chosen += roles.third_part[:1]
    sources = tuple(t for t in (*chosen, roles.output) if t.name not in named)
    places = [("controls=", roles.controls, sources), ("motion=", roles.motion, sources)]
    if needs.responsive == "free":
        places.append(("the state inputs", roles.state, sources))
    if needs.third_part == "proxy":
        places.append(("the first stage", roles.third_part + roles.first_stage, (roles.output,)))
    rows = thinned(len(sample), _ROWS)
    names = sample.names
    numbers = columns(
        sample.output[rows], sample.free[rows], sample.state[rows], sample.controls[rows]
    ).T
    values = dict(zip((names.output, *names.inputs, *names.controls), numbers, strict=True))
    if builder.codes:
        used = np.flatnonzero(builder.usable)[rows]
        values |= {term.name: codes[used] for term, codes in builder.codes.items()}

    def holds(term: Term, source: Term) -> bool:
        known = term.name in values and source.name in values and term not in roles.state
        if known and _marks_non_users(values[term.name], values[source.name]):
            return False
        source_columns = builder.current(source)
        if source_columns and builder.current(term) >= source_columns:
            return True
        return known and _is_made_from(values[term.name], values[source.name])

    for place, part, among in places:
        # In reverse, so that a term's first source is the one that stays.
        source_of = {t.name: s.name for t in part for s in among[::-1] if holds(t, s)}
        if terms := [name for name in source_of if name not in named]:
            source = source_of[terms[0]]
            yield Doubt(
                "endogenous-term",
                _ENDOGENOUS_TERM,
                terms=listing(terms),
                place=place,
                source=source,
                remedy=_REMEDIES[place].format(source=source),
            )
    if needs.responsive == "free" and not roles.free:
        yield from _per_worker(roles, builder)


def _marks_non_users(term: Array, source: Array) -> bool:
    """Whether it is the dummy of the rows that do without an input, which their pile calls for."""
    none = source == source.min()
    return bool(len(np.unique(term)) == 2 and ((term == term[none.argmax()]) == none).all())


def _is_made_from(term: Array, source: Array) -> bool:
    """Whether a column made beforehand is the source times a dummy, or its size classes."""
    levels = len(np.unique(term))
    used = term != 0
    if levels > 2 and used.sum() >= 10 and np.allclose(term[used], source[used]):
        return True
    changes = np.count_nonzero(np.diff(term[np.lexsort([term, source])]))
    return bool(1 < levels == changes + 1 <= len(np.unique(source)) / 10)


def _per_worker(roles: Roles, builder: Builder) -> Iterator[Doubt]:
    """Output and every input divided by one column."""
    shared = builder.current(roles.output).intersection(*map(builder.current, roles.state))
    for column in sorted(shared):
        if not builder.is_deflator(column):
            yield Doubt("endogenous-term", _PER_WORKER, column=column, remedy=_IMPOSE)


def _firm_effects(sample: Sample, roles: Roles, builder: Builder) -> Iterator[Doubt]:
    """Categories whose levels each hold a few firms, which mostly stay in them."""
    terms = (*roles.controls, *roles.first_stage, *roles.motion)
    categories = {term.name: builder.codes[term] for term in terms if term in builder.codes}
    if not categories:
        return
    later = np.flatnonzero(sample.back > 0)
    earlier = later - sample.back[later]
    firms = np.count_nonzero(sample.firm[1:] != sample.firm[:-1]) + 1
    near = []
    for name, codes in categories.items():
        codes = codes[builder.usable]
        stays = 2 * np.count_nonzero(codes[later] == codes[earlier]) > len(later)
        usual_size = np.median(np.bincount(codes + 1)[codes + 1])
        if stays and usual_size < _FIRMS_A_LEVEL * len(sample) / firms:
            near.append(name)
    if near:
        yield Doubt("firm-effects", _FIRM_EFFECTS, terms=listing(near))
