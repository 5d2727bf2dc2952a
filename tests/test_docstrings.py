"""Public docstrings have numpydoc's form and match their signatures, and their examples run."""

import dataclasses
import doctest
import inspect
import pkgutil
import pydoc
import re
from pathlib import Path

import pytest

import prodfn
from prodfn._families import METHODS

DOCS = Path(__file__).resolve().parents[1] / "docs"
ORDER = [
    "Parameters",
    "Attributes",
    "Returns",
    "Raises",
    "Warns",
    "See Also",
    "Notes",
    "References",
    "Examples",
]


def listed():
    """The functions and classes of the API page, by name."""
    page = (DOCS / "api.md").read_text("utf-8")
    names = re.findall(r"auto(?:function|class|exception):: ([\w.]+)", page)
    for module in (prodfn.plot, prodfn.simulate):
        names += [f"{module.__name__}.{name}" for name in module.__all__]
    return {re.sub(r"prodfn\.(_[\w.]+\.)?", "", name): pkgutil.resolve_name(name) for name in names}


def members(kind):
    """Our public methods and properties of a class, by the class that defines each."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name, None)
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if name[0] != "_" and inspect.isfunction(function) and "prodfn" in function.__module__:
            yield function.__qualname__, member


LISTED = listed()
FUNCTIONS = {name: each for name, each in LISTED.items() if not inspect.isclass(each)}
FAMILIES = {name: each for name, each in LISTED.items() if each in METHODS}
CLASSES = {name: each for name, each in LISTED.items() if name not in FUNCTIONS | FAMILIES}
MEMBERS = {name: member for kind in CLASSES.values() for name, member in members(kind)}
PUBLIC = LISTED | MEMBERS
CALLED = FUNCTIONS | FAMILIES | {name: each for name, each in MEMBERS.items() if callable(each)}


def sections(documented):
    """The text under each heading, with the opening under ""."""
    parts = re.split(r"\n\n(.+)\n-{3,}\n", inspect.cleandoc(documented.__doc__ or ""))
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def explained(section):
    """The names in a section that have an indented description."""
    heads = re.findall(r"^(\S.*)\n    \S", section, re.M)
    return [name.strip("* ") for head in heads for name in head.split(" : ")[0].split(",")]


def faults(name):
    found = sections(PUBLIC[name])
    opening = found.pop("")
    if not re.match(r".+\.(\n\n|$)", opening):
        yield "open with one line that ends in a full stop"
    if list(found) != [heading for heading in ORDER if heading in found]:
        yield f"keep to the headings {ORDER}, in that order"
    required = []
    if name in CALLED:
        signature = inspect.signature(CALLED[name])
        arguments = [each for each in signature.parameters if each != "self"]
        if sorted(explained(found.get("Parameters", ""))) != sorted(arguments):
            yield f"explain each of {arguments} once, and nothing else"
        returns = name not in FAMILIES and signature.return_annotation != "None"
        if returns and not explained(found.get("Returns", "")):
            yield "say what it returns"
    if name in FUNCTIONS:
        required = ["Examples"]
    if name in FAMILIES:
        required = ["Notes", "References", "Examples"]
    yield from (f"add {heading}" for heading in required if heading not in found)


def test_every_public_docstring_has_the_form():
    assert {name: found for name in PUBLIC if (found := list(faults(name)))} == {}


@pytest.mark.parametrize("name", [x for x in CLASSES if dataclasses.is_dataclass(CLASSES[x])])
def test_help_explains_a_results_attributes_and_hides_its_constructor(name):
    kind = CLASSES[name]
    attributes = "\n".join(sections(base).get("Attributes", "") for base in kind.__mro__)
    fields = {each.name for each in dataclasses.fields(kind) if each.name[0] != "_"}
    assert fields <= set(explained(attributes))
    assert not [each for each in inspect.signature(kind).parameters if each[0] == "_"]


def test_help_on_a_result_opens_with_its_description():
    text = pydoc.render_doc(prodfn.ACFResults, renderer=pydoc.plaintext)
    assert "The results of the acf family." in text.splitlines()[3]
    assert "_specification" not in text.split("Data and other attributes")[0]


def test_the_bibliography_has_every_reference():
    bibliography = (DOCS / "bibliography.md").read_text("utf-8")
    references = "\n\n".join(sections(each).get("References", "") for each in PUBLIC.values())
    cited = set(re.findall(r"(?:^|\n\n)(\w.*? \(\d{4}\))\.", references))
    assert "Olley and Pakes (1996)" in cited
    assert not [paper for paper in cited if f"| {paper} |" not in bibliography]


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
