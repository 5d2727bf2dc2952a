"""Every exact derivative agrees with differences.

The first test listens at the doors of the shared core, so it covers a new family by itself.
"""

import sys
from dataclasses import replace

import numpy as np
import pytest
from support import differences, fit, quietly

from prodfn import ACF, CCL, DGKP, GLZ, OP, ChenLiao, HuangHu, simulate
from prodfn._core import derivatives, minimize, search
from prodfn._core.arrays import dense
from prodfn._families import FAMILIES
from prodfn._families.ccl.counterfactual.economy import FittedEconomy
from prodfn._families.glz.model import productivity_jacobian, revenue_productivity
from prodfn._stages.input_prices.inputs import Inputs

REVENUE = "log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
CES = {"technology": "ces"}
TRANSLOG = {"technology": "translog"}
WITHOUT = {"ols", "fe", "wooldridge", "blundell_bond", "scholz"}  # linear, or with no estimate
CASES = [(FAMILIES[name](), {}, {}) for name in FAMILIES if name not in WITHOUT] + [
    (OP(exit=True), {"exit": True}, {}),
    (ACF("translog", returns_to_scale=1), {}, {"motion": "C(year)"}),
    (HuangHu(censored=True, motion_degree=2), {"investment": True, "zeros": True}, {}),
    (GLZ(kappa="estimate"), {}, {}),
    (GLZ("translog"), TRANSLOG, {}),
    (CCL(moment="log"), {}, {}),
    (CCL("translog"), TRANSLOG, {}),
    (ChenLiao("ces"), CES, {"controls": "x + C(year)", "motion": "lag(x)"}),
    (ChenLiao("ces", ("technology",), True), CES | {"sets": ("a", "b", "ab")}, {}),
    (ChenLiao("ces", output="revenue"), CES | {"revenue": "product"}, {"formula": REVENUE}),
    (ChenLiao(motion_degree=3, demand=3.5), {"products": 4}, {"controls": "C(year)"}),
    (ChenLiao(nest=("log(L)", "log(K)"), allocation="revenue-shares"), {}, {}),
    (ChenLiao(nest=("log(M)", "log(K)"), common="substitution"), {"products": 3}, {}),
    (DGKP("translog"), TRANSLOG, {}),
]


def agree(exact, f, point):
    found = differences(f, point)
    np.testing.assert_allclose(exact, found, rtol=1e-5, atol=1e-5 * abs(found).max() + 1e-9)


@pytest.fixture
def heard(monkeypatch):
    """Checks each piece of code the first time that it hands the core a derivative."""
    seen = set()

    def is_new(f):
        code = getattr(f, "__code__", type(f))
        return code not in seen and not seen.add(code)

    def squares(system, original=minimize.squares):
        def checked(point):
            values, jacobian = system(point)
            if np.isfinite(values).all() and is_new(system):
                agree(dense(jacobian()), lambda at: system(at)[0], point)
            return values, jacobian

        return original(checked)

    def levenberg_marquardt(
        objective, start, *more, original=minimize.levenberg_marquardt, **options
    ):
        if is_new(objective):
            point = start * 1.01
            agree(2 * objective(point)[1]()[0][None], lambda at: objective(at)[0], point)
        return original(objective, start, *more, **options)

    def minima(residuals, starts, original=search.minima, **options):
        if is_new(residuals):
            point = starts[0] + 0.1
            agree(residuals(point[None])[1][0].T, lambda at: residuals(at[None])[0][0], point)
        return original(residuals, starts, **options)

    def complex_step(f, point, original=derivatives.complex_step):
        exact = original(f, point)
        if exact.size and is_new(f):
            agree(exact, f, point)
        return exact

    for spy in (squares, levenberg_marquardt, minima, complex_step):
        original = (spy.__kwdefaults__ or {}).get("original") or spy.__defaults__[0]
        for name, module in list(sys.modules.items()):
            if name.startswith("prodfn.") and getattr(module, spy.__name__, None) is original:
                monkeypatch.setattr(module, spy.__name__, spy)
    return seen


def fitted(family, economy, arguments):
    df = getattr(simulate, family._name)(600, 5, **economy)
    return quietly(fit, df, family, df.assign(x=np.cos(df.firm * df.year)), **arguments)


@pytest.mark.parametrize(
    ("family", "economy", "arguments"), CASES, ids=lambda x: getattr(x, "_name", "")
)
def test_what_a_fit_gives_the_core(family, economy, arguments, heard):
    fitted(family, economy, arguments)
    assert heard


def test_the_listener_would_notice_a_wrong_derivative(heard):
    with pytest.raises(AssertionError):
        minimize.squares(lambda x: (x**2, lambda: np.diag(2.001 * x)))(np.ones(2))


@pytest.mark.parametrize("technology", ["ces", "translog"])
def test_the_technologies_of_glz_and_ccl(technology):
    family = GLZ(technology, market_size="x")
    res = fitted(family, {"technology": technology}, {})
    sample, own = res._sample, res._model.technology
    x = Inputs.of(sample)

    def at(point):
        return replace(own, coefficients=point)

    agree(
        np.vstack(own.jacobians(x)),
        lambda b: np.hstack(at(b).value_and_output(x)),
        own.coefficients,
    )
    agree(
        productivity_jacobian(own, sample, x),
        lambda b: revenue_productivity(at(b), sample, x) / at(b).returns,
        own.coefficients,
    )


@pytest.mark.parametrize("technology", ["ces", "translog"])
def test_the_firms_conditions_in_ccls_counterfactual(technology):
    res = fitted(CCL(technology), {"technology": technology}, {})
    economy, shock = FittedEconomy(res._sample, res._model), np.full(res.nobs, 0.01)
    ones, point = np.ones(res.diagnostics["firm_years"]), np.array([0.05, -0.1])
    problem = economy.problem(shock, np.arange(len(ones)), np.arange(res.nobs))
    exact = problem.conditions(np.outer(point, ones))[1].transpose(0, 2, 1).reshape(-1, 2)
    agree(exact, lambda at: problem.conditions(np.outer(at, ones))[0].ravel(), point)


@pytest.mark.parametrize("allocation", ["optimal", "revenue-shares"])
@pytest.mark.parametrize("revenue", ["total", "product"])
def test_chen_liaos_moments_in_demand_and_with_updated_weights(allocation, revenue):
    family = ChenLiao("ces", pool_sets=True, allocation=allocation)
    found = fitted(family, CES | {"sets": ("a", "b", "ab"), "revenue": revenue}, {})._working
    (fit,), demand = found.fits, found.demand
    changes, used = fit.jacobian.in_demand(fit.state, demand)

    def everything(at):
        point = np.r_[demand.slopes, demand.shifters]
        point[used] = at
        slopes, shifters = np.split(point, [demand.count])
        market = replace(fit.moments.market, inverse_markup=demand.inverse_markups(slopes))
        if revenue == "total":
            shares = fit.group.revenue_shares(demand.curve(slopes, shifters))
            market = replace(market, revenue_shares=shares)
        state = fit.moments.state(fit.point, market)
        laws = [*(law.moments for law in state.laws), *(law.coefficients for law in state.laws)]
        return np.hstack([*state.share_moments, *laws])

    exact = np.vstack([*changes.share_moments, *changes.law_moments, *changes.laws])
    agree(exact, everything, np.r_[demand.slopes, demand.shifters][used])
    system = fit.jacobian.system(updated=True)
    agree(system(fit.point * 0.9)[1](), lambda at: system(at)[0], fit.point * 0.9)
