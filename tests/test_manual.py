"""Every Python block of the README and the manual runs. Sphinx runs the vignettes."""

import re
from pathlib import Path

import pytest
from support import quietly

import prodfn

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    str(page.relative_to(ROOT)): blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    quietly(exec, compile("\n".join(PAGES[page]), page, "exec"), names)
    assert "prodfn" in names


def test_the_api_page_lists_every_public_name_and_what_each_family_adds():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    assert not [name for name in prodfn.__all__ if not re.search(rf"prodfn\.{name}\b", page)]
    for name, listed in re.findall(r"prodfn\.(\w+Results)\(\)\n(?:   :members: (.*))?", page):
        kind = getattr(prodfn, name)
        if issubclass(kind, prodfn.Results):
            own = set(dir(kind)) - set(dir(prodfn.Results)) - set(kind.__dataclass_fields__)
            assert {x for x in own if x[0] != "_"} == set(re.findall(r"\w+", listed)), name
