"""Rules that hold for any file."""

import random
import re
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker.grid.topology import island_of
from pricemaker.runtime.errors import InputError

quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)
finite = st.floats(allow_nan=False, allow_infinity=False)

SNIPPETS = [*"[](){};,'\"%=:-+*/^.~ \n", "", "...", "%{\n", "if", "end", "mpc", "mpc.bus", "é"]
SNIPPETS += ["0", "1", "4", "-1", "0.5", "1e308", "1e-320", "Inf", "-Inf", "NaN", "[]", "'2'"]
CONVERSION = "[~, ~, ~, ~, ~, ~, P] = idx_bus; k = 0;\nif k\nend\nmpc.bus(:, [P 4]) = "
CONVERSION += "mpc.bus(:, P:4) / sqrt(mpc.bus(1, 10)^2);\n"


@quick
@given(pd=finite, qd=finite, form=st.sampled_from(["{!r}", "{:+.17e}", "({!r})", "{!r}*1"]))
def test_numbers_survive_both_the_plain_and_the_general_path(triangle, pd, qd, form):
    bus = triangle.read(("10 4", f"{form.format(pd)} {form.format(qd)}")).buses[1]
    assert (bus.pd_mw, bus.qd_mvar) == (pd, qd)


@quick
@given(st.text(st.characters(codec="utf-8", exclude_characters="\r\n\0")))
def test_comments_change_nothing(triangle, comment):
    assert triangle.read(("\n", f" % {comment}\n")) == triangle.read()


@quick
@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(1, 99)), min_size=1, max_size=8))
def test_a_convex_cost_passes_through_its_points(triangle, segments):
    powers = list(accumulate((width for _, width in sorted(segments)), initial=3))
    costs = list(accumulate((slope * width for slope, width in sorted(segments)), initial=9))
    row = f"1 0 0 {len(powers)} " + " ".join(f"{p} {c}" for p, c in zip(powers, costs, strict=True))
    cost = triangle.read(tail=f"mpc.gencost = [{row}; {row}];").generators[0].cost
    lines = list(zip(cost.slopes, cost.intercepts, strict=True))
    assert [max(m * p + c for m, c in lines) for p in powers] == pytest.approx(costs)


def mutated(text, rng):
    pieces = re.findall(r"[\w.]+|\W", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at : at + rng.choice((0, 1, 1, 1, 9))] = [rng.choice(rng.choice((SNIPPETS, pieces)))]
    return "".join(pieces)


@pytest.mark.filterwarnings("error")
def test_a_mutated_file_gives_a_sound_network_or_one_line(triangle):
    rng, accepted, rounds = random.Random(0), 0, 1500
    for _ in range(rounds):
        try:
            network = triangle.parse(mutated(triangle.text(tail=CONVERSION), rng))
        except InputError as error:
            assert str(error).startswith(str(triangle.path)) and "\n" not in str(error)
            continue
        accepted += 1
        assert "nan" not in repr((network.buses, network.branches, network.generators))
        references = {bus.number for bus in network.buses if bus.is_reference}
        assert all(len(island_of(network, bus) & references) == 1 for bus in network.position)
    assert 0 < accepted < rounds
