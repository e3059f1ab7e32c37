"""The bars where a user sees them: in the example notebook and on a terminal."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

from tests.support import ROOT

NOTEBOOK = ROOT / "examples/battery.ipynb"


class Recorder(NotebookClient):
    """A notebook keeps only the last state of a display, so this keeps the messages."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.displays = []

    def process_message(self, msg, cell, cell_index):
        if msg["content"].get("transient", {}).get("display_id"):
            self.displays.append((msg["msg_type"], msg["content"]["data"]["text/plain"]))
        return super().process_message(msg, cell, cell_index)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def profit(notebook):
    text = "".join(output.get("text", "") for output in outputs(notebook))
    return float(re.search(r"Verified profit: ([\d.]+)", text)[1])


def test_the_notebook_runs_and_updates_its_bars(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    kernel = AsyncKernelManager(kernel_name="python3", ip="127.0.0.1")
    client = Recorder(nbformat.read(NOTEBOOK, 4), kernel, timeout=600)
    ran = client.execute(cwd=str(tmp_path), cleanup_kc=True)
    kinds, texts = zip(*client.displays, strict=True)
    assert (kinds[0], set(kinds[1:])) == ("display_data", {"update_display_data"})
    for count in ("0/1", "1/1"):
        assert any(re.search(f"Baseline exact.*{count}", text) for text in texts)
    assert texts[-1] == ""
    assert sum("image/png" in output.get("data", {}) for output in outputs(ran)) == 1
    assert [output for output in outputs(ran) if output.get("name") == "stderr"] == []
    assert profit(ran) == pytest.approx(profit(nbformat.read(NOTEBOOK, 4)), rel=1e-2)


def test_a_terminal_gets_bars_and_its_cursor_back():
    study = (
        "pricemaker.Study(network='3_lmbd', storage_bus=3, load_profile=[0.6, 0.9], market='dc')"
    )
    code = f"import pricemaker; {study}.solve(scheme='none', workers=1)"
    screen, terminal = pty.openpty()
    shown, environment = b"", os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen([sys.executable, "-c", code], stdout=terminal, env=environment) as run:
        os.close(terminal)
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert run.returncode == 0
    for count in (b"0/1", b"1/1"):
        assert re.search(rb"Baseline exact[^\n]*" + count, shown)
    assert shown.rindex(b"\x1b[?25l") < shown.rindex(b"\x1b[?25h") < shown.index(b"profit:")
