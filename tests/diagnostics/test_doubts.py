"""Doubts are data: codes, categories, filters and merging."""

import ast
import pickle
import re
import warnings
from functools import cache
from pathlib import Path

import pytest
from support import fit, quietly

import prodfn
from prodfn import Doubt
from prodfn._diagnostics.categories import CATEGORIES
from prodfn._diagnostics.check import DECLARED
from prodfn._diagnostics.codes import CATEGORY_OF, GENERAL
from prodfn._diagnostics.doubt import Example, inherited, merged_by_code

ROOT = Path(__file__).resolve().parents[2]
FEW_FIRMS = prodfn.simulate.ols(firms=20)


@cache
def calls(name):
    """Every call in the source of a function or class with this name."""
    found = []
    for path in (ROOT / "prodfn").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == name:
                found.append((path, node))
    return found


def test_a_doubt_is_the_text_of_its_warning_with_a_code():
    with pytest.warns(prodfn.InferenceWarning) as caught:
        res = fit(FEW_FIRMS, "ols")
    (doubt,) = res.doubts
    assert isinstance(doubt, str)
    assert doubt == str(caught[0].message)
    assert doubt.code == caught[0].message.args[0].code == "few-clusters"
    assert doubt.category is prodfn.InferenceWarning
    assert caught[0].filename.endswith("support.py")


@pytest.mark.parametrize(
    "rule",
    [
        {"category": prodfn.InferenceWarning},
        {"category": prodfn.EstimationWarning},
        {"category": UserWarning},
        {"message": "Only 20 clusters"},
    ],
)
def test_filters_take_a_doubt_by_its_category_a_parent_or_its_text(rule):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", **rule)
        assert fit(FEW_FIRMS, "ols").doubts


def test_a_filter_on_one_category_lets_the_others_through():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.DataWarning)
        with pytest.raises(prodfn.InferenceWarning):
            fit(FEW_FIRMS, "ols")


def test_a_doubt_keeps_its_code_in_a_pickle_and_in_a_file(tmp_path):
    res = quietly(fit, FEW_FIRMS, "ols")
    res.save(tmp_path / "fit.json")
    for copy in (pickle.loads(pickle.dumps(res)), prodfn.load(tmp_path / "fit.json")):
        assert copy.doubts == res.doubts
        assert [(x.code, x.category) for x in copy.doubts] == [
            ("few-clusters", prodfn.InferenceWarning)
        ]


def test_doubts_in_files_without_codes_get_the_general_one():
    loaded = [prodfn.load(path) for path in sorted((ROOT / "tests/saved").glob("v[12]-*.json"))]
    doubts = [doubt for res in loaded for doubt in res.doubts]
    assert doubts
    assert {(x.code, x.category) for x in doubts} == {(GENERAL, prodfn.EstimationWarning)}


def test_braces_in_a_field_are_not_a_wording():
    doubt = Doubt("outlier", "Look at {row} of {term}.", row=Example("{0}"), term="{x}")
    assert doubt._within("First: {doubt}") == "First: Look at {0} of {x}."


def test_one_cause_gives_one_doubt_however_many_products_share_it():
    weak = [Doubt("weak-instruments", "F is {f}.", f=f) for f in (3, 4)]
    stuck = Doubt("not-converged", "F is {f}.", f=3)  # the same words, and another cause
    merged = merged_by_code({"rice": [weak[0]], "feed": [weak[1], stuck]})
    assert merged == ("For rice, and likewise feed: F is 3.", "For feed: F is 3.")
    assert [doubt.code for doubt in merged] == ["weak-instruments", "not-converged"]


def test_a_doubt_that_sums_up_others_takes_their_gravest_category():
    causes = (Doubt("few-clusters", "Few."), Doubt("not-converged", "Stuck."))
    assert inherited(causes[:1], "markups")[0].category is prodfn.InferenceWarning
    assert inherited(causes, "markups")[0].category is prodfn.ConvergenceWarning


def test_a_wording_is_a_constant():
    """A value inside the wording would be out of the reach of censoring."""
    formatted = [
        f"{path.name}:{call.lineno}"
        for path, call in calls("Doubt")
        if isinstance(call.args[1], ast.JoinedStr)
    ]
    assert not formatted


def test_every_code_is_listed_and_used():
    made = {
        call.args[0].value for _, call in calls("Doubt") if isinstance(call.args[0], ast.Constant)
    }
    assert made <= CATEGORY_OF.keys()
    source = "".join(
        path.read_text("utf-8")
        for path in (ROOT / "prodfn").rglob("*.py")
        if path.name != "codes.py"
    )
    others = CATEGORY_OF.keys() - {GENERAL} - {assumption.code for assumption in DECLARED}
    assert not [code for code in others if f'"{code}"' not in source]


def test_the_manual_lists_every_code_under_its_category():
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    listed = {}
    for section in re.split(r"^#+ ", page, flags=re.M):
        title = section.split("\n")[0].strip("`")
        if title in [category.__name__ for category in CATEGORIES]:
            listed |= dict.fromkeys(re.findall(r"^\| `([a-z\d-]+)` \| \S", section, re.M), title)
    assert listed == {code: category.__name__ for code, category in CATEGORY_OF.items()}


def test_a_check_has_the_code_of_its_warning():
    assert DECLARED
    assert {assumption.code for assumption in DECLARED} <= CATEGORY_OF.keys()


def test_draws_that_are_asked_for_and_not_made_get_a_word():
    with pytest.warns(prodfn.EstimationWarning, match='reps= has no effect.*cov="bootstrap"'):
        res = fit(prodfn.simulate.ols(), "ols", reps=500)
    assert not res.doubts
