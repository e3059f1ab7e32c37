"""The ways a case file can be written, and the code that may follow its tables."""

import math
import re

import pytest

from pricemaker.io.matpower import case, reader
from pricemaker.io.matpower.reader import read_matpower
from pricemaker.runtime.errors import InputError


@pytest.mark.parametrize(
    "edit",
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        (";\n", "\n"),
        (";\n  ", "; "),
        (";\n]", "]"),
        (" 0 ", "\t0\u00a0"),
        ("mpc", "grid"),
        ("function mpc = triangle\n", ""),
        ("function mpc = triangle", "function [mpc] = triangle()\nmpc = struct();"),
        ("function mpc = triangle", "clear all; clc"),
        ("mpc.version = '2';\n", ""),
        ("'2'", '"2"'),
        ("'2'", "2"),
        ("7 2 0.01 0.1 0.02 70 0 0 0 0 1 -30 30", "7,2,0.01,0.1, 0.02 ,70,0,0,0,0,1,-30,30,"),
        ("0.01 0.1", "0.01 ... it's continued ]\n 0.1"),
        ("0.01 0.1", "1d-2 +.1"),
        ("0.95;", "0.95; % Zürich's [old]; 1 2 3\n % 9 9 9\n\n # Octave"),
        ("0.95;", "0.95;\n%{\n1 2 3\n %{\n %}\n4 5 6\n%}"),
        ("mpc.gen = [", "mpc.bus_name = {'a%b'; 'it''s ]'; \"}\"};\nmpc.gen = ["),
        ("mpc.baseMVA = 50;", "s = 5, when = datestr(now); mpc.baseMVA = 10 * s; disp('read')"),
        ("800;\n];", "800;\n];\nend\nfunction helper\nmpc.baseMVA = 1;\nend"),
        ("800;\n];", "800;\n];\nreturn\nmpc.baseMVA = 1;"),
    ],
)
def test_spelling_does_not_change_the_network(triangle, edit):
    assert triangle.read(edit) == triangle.read()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(triangle, encoding):
    assert triangle.parse(triangle.text(tail="% é…\n").encode(encoding)) == triangle.read()


@pytest.mark.parametrize(
    ("cells", "pd", "qd"),
    [
        ("50/4 135/sqrt(9)", 12.5, 45),
        ("1 -2", 1, -2),
        ("1 - 2 5", -1, 5),
        ("1-2 +5", -1, 5),
        ("(1 -2) 2 * 3", -1, 6),
        ("-2^2 2^-1", -4, 0.5),
        ("2^3^2 8/4/2", 64, 1),
        ("pi (2)", math.pi, 2),
        ("mpc.baseMVA 6./2", 50, 3),
    ],
)
def test_arithmetic_follows_matlab(triangle, cells, pd, qd):
    bus = triangle.read(("10 4", cells)).buses[1]
    assert (bus.pd_mw, bus.qd_mvar) == (pd, qd)


def test_kilowatts_and_ohms(triangle):
    network = triangle.read(
        tail="""define_constants;
        z = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / z;
        mpc.bus(:, 3:4) = 1e-3 * mpc.bus(:, 3:4);"""
    )
    line, bus = network.branches[0], network.buses[2]
    assert (line.r, line.x, line.b) == pytest.approx((0.01 / 8, 0.1 / 8, 0.02))
    assert (bus.pd_mw, bus.qd_mvar, bus.gs_mw) == pytest.approx((0.06, -0.012, 1))


def test_power_factor_split_with_indices_named_by_position(triangle):
    bus = triangle.read(
        tail="""[~, ~, ~, ~, ~, ~, ...
            P, Q] = idx_bus;
        pf = 0.8;
        mpc.bus(:, Q) = mpc.bus(:, P) * sin(acos(pf));
        mpc.bus(:, P) = mpc.bus(:, P) * pf;"""
    ).buses[2]
    assert (bus.pd_mw, bus.qd_mvar) == pytest.approx((48, 36))


def test_a_block_that_is_switched_off_is_passed_over(triangle):
    tail = "fix = 0;\nif fix\n for k = 1:2\n mpc.gen(end, 9) = 0;\n end\nend\nmpc.baseMVA = 5;"
    network = triangle.read(tail=tail)
    assert (network.generators, network.base_mva) == (triangle.read().generators, 5)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(2, 3) = 99;",
        "mpc.bus(:, 3) = 99;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) + 1;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * rand;",
        "mpc.bus(:, 30) = mpc.bus(:, 3) * 2;",
        "mpc.branch(1, :) = [];",
        "mpc.gen = [mpc.gen; mpc.gen];",
        "mpc.gen = mpc.gen';",
        "mpc.('baseMVA') = 1;",
        "mpc = struct();",
        "mpc = scale_load(2, mpc);",
        "[mpc.bus, mpc.gen] = scale_load(2, mpc.bus, mpc.gen);",
        "k = 2; k = guess(); mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "on = 1; if on, mpc.baseMVA = 1; end",
        "on = 0; if on, x = 1; else, mpc.baseMVA = 1; end",
        "x = evalc('mpc.baseMVA = 1');",
        "apply_outages",
        "system('ls');",
        "mpc.baseMVA = " + "(" * 2000,
    ],
    ids=lambda statement: statement[:50],
)
def test_other_code_is_refused_with_its_line(triangle, statement):
    assert "line 22:" in triangle.error(tail=statement)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("1.06 0.94", "1.06"), "line 6: this row has 12 values"),
        (("1.06 0.94", "1,06 0,94"), "line 6: .* decimal commas"),
        (("10 4", "10 4x"), "line 6: unexpected 'x'"),
        (("10 4", "10 1.2.3"), "line 6: unexpected '.3'"),
        (("10 4", "10 sqrt(-1)"), "line 6: .* not real"),
        (("0.93;\n];", "0.93;"), "line 4: .* never closed"),
        (("800;\n];", "80"), "line 18: .* never closed"),
        (("mpc.branch", "mpc.lines"), "does not define mpc.branch"),
        (("mpc.gencost", "mpc.costs"), "prices need costs"),
        (("= 50", "= 0"), "baseMVA"),
        (("'2'", "'3'"), "format version"),
        (("function", "\0"), "not a text file"),
    ],
)
def test_damage_is_named(triangle, edit, message):
    assert re.search(message, triangle.error(edit))


@pytest.mark.parametrize(("module", "limit"), [(case, "MAX_BUSES"), (reader, "MAX_NETWORK_BYTES")])
def test_size_limits_come_before_other_checks(triangle, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    assert "smaller network" in triangle.error(tail="nonsense")


@pytest.mark.parametrize(
    ("name", "message"), [("gone.m", "not a file"), ("", "not a file"), ("a.raw", "export")]
)
def test_paths_that_hold_no_case(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_matpower(tmp_path / name)
