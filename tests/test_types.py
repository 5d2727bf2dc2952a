"""What a user's type checker sees of fit."""

import inspect

import pytest

import prodfn
from prodfn._families import METHODS
from prodfn._fit.estimation import PointMethod


def test_every_public_name_exists():
    assert all(hasattr(prodfn, name) for name in prodfn.__all__)


def test_mypy_sees_the_result_class_that_each_family_gives(tmp_path):
    api = pytest.importorskip("mypy.api")
    lines = ["import prodfn", "from typing_extensions import assert_type"]
    lines.append("grouped: prodfn.GroupResults")
    for family, method in METHODS.items():
        kind = method.results if isinstance(method, PointMethod) else prodfn.ScholzResults
        assert getattr(prodfn, kind.__name__) is kind
        for given in (
            repr(family._name),
            f"prodfn.{family.__name__}",
            f"prodfn.{family.__name__}()",
        ):
            call = f"prodfn.fit('y ~ x', None, {given}, entity='firm'"
            lines.append(f"assert_type({call}), prodfn.{kind.__name__})")
            lines.append(f"grouped = {call}, by='industry')")
    lines.append("prodfn.fit('y ~ x', None, 'ccl', by='industry').quality(None, 'total')")
    lines.append("prodfn.fit('y ~ x', None, 'lp', by='g').quality()  # type: ignore[attr-defined]")
    lines.append("prodfn.fit('y ~ x', None, 'lp').allocations()  # type: ignore[attr-defined]")
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    report, _, status = api.run([str(program), "--warn-unused-ignores", "--follow-imports=silent"])
    assert status == 0, report


def test_the_overloads_list_every_argument_of_fit():
    from prodfn._api import Arguments

    parameters = inspect.signature(prodfn.fit).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert {*Arguments.__annotations__, "by", "window"} == keywords
