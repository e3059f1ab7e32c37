import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest.mock import MagicMock

import pytest
import wandb

from pricemaker.reporting.tracking.settings import Logger
from pricemaker.reporting.tracking.trackers import open_tracker
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Epoch
from tests.support import SMOKE, config_of, run_here

KEY = "k" * 40


class StallingServer(BaseHTTPRequestHandler):
    """Opens a run, and is then too busy for its data."""

    def do_POST(self):
        query = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.paths.append(self.path)
        project = {"name": "pricemaker", "entity": {"name": "team"}}
        run = {"upsertBucket": {"bucket": {"id": "1", "name": "run", "project": project}}}
        refusal = 400 if self.path == "/graphql" else 503  # W&B tries again after a 503
        self.send_response(refusal if self.server.opened else 200)
        self.server.opened |= b"upsertBucket" in query
        self.end_headers()
        self.wfile.write(json.dumps({"data": run}).encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(isolated_environment, tmp_path, monkeypatch):
    """A self-hosted W&B, named in the settings file as `wandb login --host` does."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    wandb.teardown()  # W&B reads its settings once in a process
    with ThreadingHTTPServer(("127.0.0.1", 0), StallingServer) as server:
        server.paths, server.opened = [], False
        server.host = f"127.0.0.1:{server.server_port}"
        write_settings(tmp_path / ".wandb_config_dir", base_url=f"http://{server.host}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        wandb.teardown()
        server.shutdown()


@pytest.fixture
def init(monkeypatch):
    monkeypatch.setattr(wandb, "init", MagicMock())
    return wandb.init


def write_settings(folder, **settings):
    folder.mkdir(exist_ok=True)
    lines = ["[default]", *(f"{key} = {value}" for key, value in settings.items())]
    (folder / "settings").write_text("\n".join(lines))


def log_in(folder, host, key=KEY):
    (folder / ".netrc").write_text(f"machine {host} login user password {key}\n")


def track(folder, **logger):
    with open_tracker(Logger(**logger), folder, {}, None, ()) as listen:
        listen(Epoch(1, 1, 0.5, 0.5, 0.01))


def modes(init):
    return [call.kwargs["mode"] for call in init.call_args_list]


@pytest.mark.parametrize("source", ["file", "environment"])
@pytest.mark.parametrize(("mode", "started"), [("offline", ["offline"]), ("disabled", [])])
def test_wandbs_own_mode_holds_despite_a_login(source, mode, started, init, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    if source == "file":
        write_settings(tmp_path / "wandb", mode=mode)
    else:
        monkeypatch.setenv("WANDB_MODE", mode)
    track(tmp_path)
    assert modes(init) == started


def test_an_explicit_mode_comes_first(init, tmp_path):
    write_settings(tmp_path / "wandb", mode="offline")
    track(tmp_path, mode="online")
    assert modes(init) == ["online"]


def test_a_self_hosted_login_goes_online(init, server, tmp_path):
    log_in(tmp_path, server.host)
    track(tmp_path)
    assert modes(init) == ["online"]


def test_without_a_login_for_the_server_nothing_is_sent(server, tmp_path):
    log_in(tmp_path, "127.0.0.1:1")
    track(tmp_path)
    assert len(list(tmp_path.glob("wandb/offline-run-*"))) == 1
    assert server.paths == []


def test_a_malformed_key_is_reported_and_the_run_is_offline(init, server, tmp_path, capsys):
    log_in(tmp_path, server.host, key="short")
    track(tmp_path)
    assert modes(init) == ["offline"]
    assert "login cannot be used" in capsys.readouterr().err


def test_finishing_has_a_time_limit_by_default(init, tmp_path):
    track(tmp_path)
    assert dict(init.call_args.kwargs["settings"])["finish_timeout"] == 120


def test_a_stalled_upload_ends_and_tells_how_to_sync(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("WANDB_BASE_URL", f"http://{server.host}")
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "1")
    monkeypatch.setenv("WANDB_RUN_ID", "run")  # the name that the server answers with
    log_in(tmp_path, server.host)
    assert (
        run_here(tmp_path / "run", *SMOKE, "market=dc", "scheme=none", "logger=wandb")["profit"] > 0
    )
    (folder,) = tmp_path.glob("run/wandb/run-*")
    printed = capsys.readouterr().err
    assert f"wandb sync {folder}" in printed
    assert "did not take the result files" in printed


@pytest.mark.parametrize(
    "override", [f"tags=[{'x' * 65}]", "tags=[a,'']", "project=a/b", f"project={'x' * 129}"]
)
def test_names_that_wandb_refuses_are_configuration_errors(override):
    with pytest.raises(InputError, match=r"^logger\.(tags|project)=.* W&B .*characters"):
        config_of(f"logger.{override}")


def test_the_longest_names_are_taken(tmp_path):
    track(tmp_path, tags=["x" * 64], project="x" * 128)
    assert len(list(tmp_path.glob("wandb/offline-run-*"))) == 1


@pytest.mark.parametrize(
    ("name", "value"), [("MODE", "ofline"), ("TAGS", "x" * 65), ("PROJECT", "a/b")]
)
def test_a_refused_variable_gives_one_line(name, value, tmp_path, monkeypatch):
    monkeypatch.setenv(f"WANDB_{name}", value)
    with pytest.raises(InputError, match=f"(?i)W&B refuses.*{name}.*WANDB_") as error:
        track(tmp_path)
    assert os.linesep not in str(error.value)
