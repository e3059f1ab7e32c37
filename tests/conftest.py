import gc
import os

import pytest
from hypothesis import settings
from PIL import Image

for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The imports make a million lasting objects, which the collector need not walk."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(50_000)  # Pyomo and Hydra make objects by the ten thousand
        gc.enable()


@pytest.fixture(autouse=True)
def isolated_environment(tmp_path, monkeypatch):
    """No test sees the user's cache or W&B login."""
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    for name in (
        "PRICEMAKER_CACHE",
        "NETRC",
        "WANDB_DATA_DIR",
        "WANDB_CACHE_DIR",
        "WANDB_CONFIG_DIR",
    ):
        monkeypatch.setenv(name, str(tmp_path / f".{name.lower()}"))


@pytest.fixture
def shared_cache(isolated_environment, tmp_path_factory, monkeypatch):
    """One cache for the session's workers, so that a market's price curves are traced once.

    It is not for a test that patches a market or a solver, or that is about what is stored.
    """
    session = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        session = session.parent
    monkeypatch.setenv("PRICEMAKER_CACHE", str(session / "shared-cache"))


@pytest.fixture(autouse=True)
def blank_pictures(request, monkeypatch):
    """Figures are drawn and not rendered, which would take a quarter of a small run."""

    def save(figure, target, **settings):
        Image.new("1", (1, 1)).save(target, "png")

    if not request.node.get_closest_marker("pictures"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)
