import doctest
import inspect
import re
from functools import partial, partialmethod

import pytest
from pydantic import BaseModel

import pricemaker
from pricemaker.study.investment.settings import InvestSettings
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
    assert InvestSettings.model_fields.keys() <= words
    for choice in ("market=unit_commitment", "market=dc_ramping"):
        for group, settings in config_of(choice).model_dump().items():
            assert {group, *(settings if isinstance(settings, dict) else ())} <= words


@pytest.mark.parametrize(
    ("page", "profits"),
    [
        ("README.md", [2016.87]),
        ("docs/python.md", [2016.87, 838, 1175]),
        ("docs/own-market.md", [225, 77, 320]),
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
        curve_tolerance=2e-3,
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


def test_the_architecture_page_points_at_code_that_exists():
    page = (ROOT / "docs" / "architecture.md").read_text()
    pointers = set(re.findall(r"`([\w/]+\.py)(?:::(\w+))?`", page))
    pointers.remove(("market/kinds/slow_dc.py", ""))  # the example of a new market
    for file, name in pointers:
        base = ROOT if file.startswith(("tests/", "scripts/")) else ROOT / "src" / "pricemaker"
        source = (base / file).read_text()
        assert not name or re.search(rf"(def|class) {name}\b", source), (file, name)


def arguments_of(thing):
    if isinstance(thing, type) and issubclass(thing, BaseModel):
        return set(thing.model_fields)
    if isinstance(thing, type) and not inspect.isfunction(thing.__init__):
        return set()
    return set(inspect.signature(thing).parameters) - {"self", "args", "kwargs"}


@pytest.mark.parametrize("name", pricemaker.__all__)
def test_a_public_name_explains_its_arguments_and_has_an_example(name):
    thing = getattr(pricemaker, name)
    assert doctest.DocTestParser().get_examples(thing.__doc__)
    members = vars(thing).items() if isinstance(thing, type) else ()
    methods = [one for key, one in members if key[0] != "_" and inspect.isfunction(one)]
    assert all(inspect.getdoc(getattr(thing, method.__name__)) for method in methods)
    for one in (thing, *(methods if name == "Study" else ())):
        explained = re.findall(r"^    \**(\w+(?:, \w+)*):", inspect.getdoc(one), re.MULTILINE)
        assert arguments_of(one) <= set(", ".join(explained).split(", ")), one


@pytest.mark.parametrize(
    ("name", "wrong", "key"),
    [
        ("Scheme", {"epochs": 0}, "scheme.epochs"),
        ("Optimizer", {"lr": -1}, "optimizer.lr"),
        ("PriceCnn", {"kernel": 2}, "surrogate.kernel"),
        ("PaperCnn", {"beta": 0}, "surrogate.beta"),
        ("Mlp", {"beta": 0}, "surrogate.beta"),
    ],
)
def test_wrong_settings_raise_the_error_that_the_manual_names(name, wrong, key):
    with pytest.raises(pricemaker.InputError, match=f"^{key}=.* is not allowed"):
        getattr(pricemaker, name)(**wrong)
