import re
from functools import partial, partialmethod

import pytest

import pricemaker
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
    for choice in ("market=unit_commitment", "market=dc_ramping"):
        for group, settings in config_of(choice).model_dump().items():
            assert {group, *(settings if isinstance(settings, dict) else ())} <= words


@pytest.mark.parametrize(
    ("page", "profits"),
    [
        ("README.md", [2016.87]),
        ("docs/python.md", [2016.87, 838, 225]),
        ("docs/own-problem.md", [77, 320]),
        ("docs/uncertainty.md", [1147]),
    ],
)
@pytest.mark.usefixtures("shared_cache")
def test_the_python_blocks_earn_what_the_manual_says(page, profits, tmp_path, monkeypatch):
    """Studies run one baseline alone, which reaches the scheme's profit without training."""
    cheap = partialmethod(
        pricemaker.Study.solve,
        scheme="none",
        baselines=["uncoupled"],
        curve_tolerance=5e-4,
        workers=1,
    )
    monkeypatch.setattr(pricemaker.Study, "solve", cheap)
    monkeypatch.setattr(pricemaker, "solve", partial(pricemaker.solve, workers=1))
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    for code, profit in zip(blocks, profits, strict=True):
        names = {"__name__": "__main__"}
        exec(code, names)
        assert names["result"].profit == pytest.approx(profit, rel=1e-3)
