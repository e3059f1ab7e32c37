import re

import pytest

from tests.support import ROOT, config_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_every_setting_is_in_the_manual():
    words = set(re.findall(r"\w+", " ".join(page.read_text() for page in PAGES)))
    for choice in ("market=unit_commitment", "market=ac_ramping", "market=dc"):
        for group, settings in config_of(choice).model_dump().items():
            assert {group, *(settings if isinstance(settings, dict) else ())} <= words


def test_the_python_example_finds_its_optimum():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    names = {"__name__": "__main__"}
    exec(code, names)
    assert names["result"].profit == pytest.approx(77, rel=1e-3)
