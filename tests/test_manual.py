"""Every Python block of the README and the manual runs. Sphinx runs the vignettes."""

import re
from pathlib import Path

import pytest
from support import quietly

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
