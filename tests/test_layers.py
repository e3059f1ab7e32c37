"""Imports point downwards only, wherever in a file they stand."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from tests.support import ROOT

LAYERS = [  # lowest first; parts that share a layer do not know each other
    "runtime",
    "optim grid",
    "exchange",
    "problem scenarios",
    "surrogate storage",
    "scheme market io",
    "bidding forecast reporting",
    "baselines",
    "study",
    "api app",
    "__init__",
]
POWER_SYSTEMS = {"grid", "exchange", "io", "market", "storage", "scenarios"}
PACKAGE = ROOT / "src" / "pricemaker"
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


def part_of(module):
    return [*module.split("."), "__init__"][1]


IMPORTS = {module: set(imports_of(path)) for module, path in FILES.items()}
OWN = {module: names & FILES.keys() for module, names in IMPORTS.items()}
EDGES = {(part_of(a), part_of(b)) for a, names in OWN.items() for b in names}


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(OWN).static_order())) == len(FILES)


def test_every_part_imports_only_from_below():
    height = {part: n for n, layer in enumerate(LAYERS) for part in layer.split()}
    assert {part_of(module) for module in FILES} == height.keys()
    assert not [(a, b) for a, b in EDGES if a != b and height[b] >= height[a]]


def test_the_method_knows_no_power_systems():
    assert not [(a, b) for a, b in EDGES if a in ("scheme", "surrogate") and b in POWER_SYSTEMS]


def test_only_the_commands_know_hydra():
    users = {
        part_of(m)
        for m, names in IMPORTS.items()
        if {n.split(".")[0] for n in names} & {"hydra", "omegaconf"}
    }
    assert users == {"app"}


def test_only_the_study_and_its_results_know_file_formats():
    assert {a for a, b in EDGES if b == "io"} == {"io", "reporting", "study"}


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in FILES.values())
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_every_module_and_class_has_a_docstring():
    def lacking(module, path):
        tree = ast.parse(path.read_text())
        classes = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
        return [
            (module, getattr(n, "name", "")) for n in (tree, *classes) if not ast.get_docstring(n)
        ]

    assert [one for pair in FILES.items() for one in lacking(*pair)] == []


def test_every_module_that_is_imported_exists():
    ours = {name for names in IMPORTS.values() for name in names if name.startswith("pricemaker.")}
    assert not ours - FILES.keys()
