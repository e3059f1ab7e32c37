import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from pricemaker import Battery, InputError, ProgramMarket, SolverError, Study
from tests.support import BASELINES_ALONE, run_here

SIMULATOR = """
import csv, os, sys
*_, schedule, prices = sys.argv
power = [float(row["power_mw"]) for row in csv.DictReader(open(schedule))]
if power[0] > 15 and os.path.exists(__file__ + ".broken"):
    sys.exit("The licence server is away.")
with open(prices, "w") as file:
    print("Step;LMP [$/MWh]", file=file)
    for step in (1, 0):
        print(f"{step + 1};{20 + 30 * step + 0.5 * power[step]:.6f}", file=file)
"""


def program(code, **settings):
    return ProgramMarket([sys.executable, "-S", "-c", f"import os, sys, time; {code}"], **settings)


def writes(text):
    return f"open(sys.argv[2], 'w').write({text!r})"


def test_the_command_bids_on_a_program_and_never_stores_its_crashes(tmp_path):
    (script := tmp_path / "my simulator.py").write_text(SIMULATOR)
    (broken := tmp_path / "my simulator.py.broken").touch()
    command = f"market.command=['{sys.executable}','-S','{script}','; touch {tmp_path}/shell']"
    overrides = (
        *("market=program", command, "market.steps=2", "market.fingerprint=a", "baselines=[]"),
        *("scheme.max_clearings=25", "storage.initial_soe=0", "logger=none", "parallel.workers=1"),
        *("storage.charge_efficiency=1", "storage.discharge_efficiency=1", "scheme.epochs=20"),
    )
    first = run_here(tmp_path / "run", *overrides)
    assert first["profit"] == pytest.approx(225, rel=0.02) and not (tmp_path / "shell").exists()
    assert "exit status 1. Its last line was 'The licence server" in " ".join(first["notes"])

    broken.unlink()
    (tmp_path / "run/result.json").unlink()
    with pytest.raises(InputError, match="not trusted"):
        run_here(tmp_path / "new", f"resume={tmp_path / 'run'}")
    assert "licence" not in " ".join(run_here(tmp_path / "run", *overrides)["notes"])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("sys.exit(3)", "exit status 3"),
        ("os.kill(os.getpid(), 9)", "signal 9"),
        ("print('all done')", "wrote no price file.*'all done'"),
        (writes(""), "no usable prices"),
        (writes("price\n20\n"), "1 rows; give one for each of 2 steps"),
        (writes("step,price\n1,20\n1,30\n"), "one for each of 2 steps"),
        (writes("step,price\n1,20\n2,nan\n"), "line 3.*not a number"),
        (writes("step,cost\n1,20\n2,30\n"), "give step and price"),
    ],
)
def test_a_program_that_fails_is_named(code, message):
    with pytest.raises(SolverError, match=f"The market's program .*{message}"):
        Study(market=program(code), steps=2).evaluate([0, 0])


def test_a_program_that_hangs_is_killed_with_its_children(tmp_path):
    code = (
        f"os.fork() or open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); time.sleep(99)"
    )
    with pytest.raises(SolverError, match=r"no answer in 1\.2 s"):
        program(code, max_minutes=0.02).respond(np.zeros((1, 2)))
    assert comes_true(lambda: has_ended(tmp_path / "pid"))


def comes_true(condition):
    return any(condition() or time.sleep(0.01) for _ in range(6000))


def has_ended(pid_file):
    try:
        return psutil.Process(int(pid_file.read_text())).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_program_ends_with_the_run_that_started_it(tmp_path, ending):
    pid = tmp_path / "pid"
    code = "import numpy, sys; from pricemaker.study.program import ProgramMarket; "
    code += "ProgramMarket(sys.argv[1:]).respond(numpy.zeros((1, 2)))"
    hangs = "sh", "-c", f"sleep 0.2; sleep 99 & echo $! > '{pid}'; wait"
    with subprocess.Popen([sys.executable, "-c", code, *hangs]) as run:
        assert comes_true(lambda: pid.exists() and pid.read_text())
        run.send_signal(ending)
    assert comes_true(lambda: has_ended(pid))


def test_cached_answers_belong_to_the_program_s_working_folder(tmp_path, monkeypatch):
    code = "base = open('prices').read().split(); rows = open(sys.argv[1]).read().split()[1:]; "
    code += "prices = [float(b) + float(r.split(',')[1]) / 2 for b, r in zip(base, rows)]; "
    code += "print('price', *prices, sep=chr(10), file=open(sys.argv[2], 'w'))"
    lossless = Battery(charge_efficiency=1, discharge_efficiency=1, initial_soe=0)
    for folder, prices, profit in (("a", "10 30", 100), ("b", "10 70", 900)):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        (tmp_path / folder / "prices").write_text(prices)
        market = program(code, fingerprint="same", independent_steps=True)
        study = Study(market=market, steps=2, battery=lossless)
        result = study.solve(**BASELINES_ALONE, baselines=["exact"])
        assert result.profit == pytest.approx(profit, rel=1e-3)


def test_an_exit_status_can_say_that_a_schedule_does_not_clear():
    assert program("sys.exit(3)", infeasible_status=3).respond(np.zeros((1, 2))) is None


def test_a_fleet_has_a_column_for_each_battery_and_paths_may_stand_anywhere():
    code = "import sys; text = open(sys.argv[2]).read().replace('power_mw', 'price'); "
    code += "open(sys.argv[1][4:], 'w').write(text)"
    market = ProgramMarket([sys.executable, "-c", code, "out={prices}", "{schedule}"])
    power = np.array([[1.5, -2.0, 0.1], [3.0, 4.0, 1e-7]])
    assert (market.respond(power) == power).all()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("python simulator.py", "must be a list"),
        ([], "must be a list"),
        (["no-such-simulator"], "no program that can be run"),
        ([sys.executable, "{prices}"], "both paths, or neither"),
    ],
)
def test_a_wrong_command_is_refused(command, message):
    with pytest.raises(InputError, match=message):
        ProgramMarket(command)
