import pytest

from pricemaker.io.matpower.reader import read_matpower
from pricemaker.runtime.errors import InputError

TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
  7 3 0 0 0 0 1 1 0 20 1 1.05 0.95;
  2 2 10 4 0 0 1 1 0 20 1 1.06 0.94;
  40 1 60 -12 1 3 2 1 0 20 1 1.07 0.93;
];
mpc.gen = [
  7 0 0 30 -20 1 50 1 80 5 0 0 0 0 0 0 0 0 0 0 0;
  2 0 0 25 -15 1 50 1 40 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
  7 2 0.01 0.1 0.02 70 0 0 0 0 1 -30 30;
  2 40 0.02 0.2 0.04 0 0 0 0 0 1 -360 360;
  40 7 0.03 0.3 0.06 45 0 0 0.98 0 1 0 0;
];
mpc.gencost = [
  2 100 20 3 0.05 11 7 0 0 0;
  1 0 0 3 0 0 20 300 40 800;
];
"""


class CaseFiles:
    """Reads a three-bus case after (old, new) replacements, with more code at its end."""

    def __init__(self, folder):
        self.path = folder / "triangle.m"

    def text(self, *edits, tail=""):
        text = TRIANGLE
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        return text + tail

    def parse(self, content):
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matpower(self.path)

    def read(self, *edits, tail=""):
        return self.parse(self.text(*edits, tail=tail))

    def error(self, *edits, tail=""):
        with pytest.raises(InputError) as caught:
            self.read(*edits, tail=tail)
        message = str(caught.value)
        assert message.startswith(str(self.path)) and "; " in message and "\n" not in message
        return message


@pytest.fixture(scope="session")
def triangle(tmp_path_factory):
    return CaseFiles(tmp_path_factory.mktemp("cases"))
