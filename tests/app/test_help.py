"""``--help`` is written by hand, so these tests hold it to the groups and keys that exist."""

import re
import shlex
import tomllib

import pytest
from omegaconf import OmegaConf

from pricemaker.app.cli import CONF
from tests.support import ROOT, command, config_of

COMMANDS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    """The backtest starts from its own file, which takes the help from config.yaml."""
    done = command(tmp_path_factory.mktemp("help"), "--help", script="scripts/backtest.py")
    assert done.returncode == 0, done.stderr
    return done.stdout


def entries(text, title):
    """The entries of a section, each joined with the lines that continue it."""
    (section,) = (part for part in text.split("\n\n") if part.startswith(title))
    return [" ".join(entry.split()) for entry in re.split(r"\n  (?=\S)", section)[1:]]


def groups(text):
    """Each group's choices, as the help lists them."""
    found = entries(text, "Groups")
    return {entry.split()[0]: entry.rpartition(": ")[2].split(", ") for entry in found}


def backtest_defaults(text):
    return re.findall(r"\S+=\S+", entries(text, "Commands")[-1])


def test_it_fits_a_screen_and_a_half(text):
    lines = text.splitlines()
    assert len(lines) <= 60
    assert max(map(len, lines)) <= 80


def test_it_lists_exactly_the_groups_and_choices_of_conf(text):
    existing = {"hydra/launcher": {"joblib"}}  # from Hydra's plugin
    for path in CONF.glob("*/**/*.yaml"):
        existing.setdefault(path.parent.relative_to(CONF).as_posix(), set()).add(path.stem)
    listed = {group: {c.rstrip("*") for c in choices} for group, choices in groups(text).items()}
    assert listed == existing


def test_the_stars_mark_the_defaults(text):
    chosen = OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml").defaults)
    pairs = (pair for entry in chosen if isinstance(entry, dict) for pair in entry.items())
    defaults = {(group, f"{choice}*") for group, choice in pairs if choice and " " not in group}
    starred = {(group, c) for group, choices in groups(text).items() for c in choices if "*" in c}
    assert starred == defaults


def test_it_lists_every_command_that_takes_overrides(text):
    listed = {entry.split()[0] for entry in entries(text, "Commands")}
    assert listed == COMMANDS.keys() - {"pricemaker-cache", "pricemaker-collect"}


def test_it_names_the_defaults_of_a_backtest(text):
    own = OmegaConf.to_container(OmegaConf.load(CONF / "backtest.yaml"))
    pairs = [pair for entry in own["defaults"] if isinstance(entry, dict) for pair in entry.items()]
    pairs += [(f"backtest.{key}", value) for key, value in own["backtest"].items()]
    assert backtest_defaults(text) == [f"{k.removeprefix('override ')}={v}" for k, v in pairs]


def test_every_key_shown_is_valid(text):
    overrides = [entry.split()[0] for entry in entries(text, "Main keys")]
    assert "storage.energy_mwh=400" in overrides
    config_of(*backtest_defaults(text), *overrides)


def test_the_three_examples_are_valid(text):
    examples = [shlex.split(entry) for entry in entries(text, "Examples")]
    assert len(examples) == 3
    for name, *overrides in examples:
        assert name in COMMANDS
        config_of(*(backtest_defaults(text) if name == "pricemaker-backtest" else ()), *overrides)
