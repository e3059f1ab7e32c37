"""A note for each field that could change the problem and is not modelled."""

from pricemaker.grid.matpower.values import Matrix, Value

_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost"}
_LABELS = {"areas", "gentype", "genfuel", "name", "comments", "bus_geo", "internal"}
_RESULTS = {"f", "x", "et", "success", "iterations", "order", "om", "mu", "raw", "var", "lin"}
_RESULTS |= {"nle", "nli", "nln", "qdc", "nlc", "cost"}
_PARTS_OF = {"dclinecost": "dcline", "l": "A", "u": "A", "Cw": "N", "H": "N", "fparm": "N"}
_MEANINGS = {
    "dcline": "DC lines",
    "A": "Extra linear constraints",
    "N": "Extra costs",
    "storage": "The file's own storage units",
    "switch": "Switches",
    "reserves": "Reserve requirements",
    "if": "Interface flow limits",
    "softlims": "Soft limits",
    "branch_g": "Branch shunt conductances",
    "branch_r_asym": "Asymmetric branch resistances",
    "branch_x_asym": "Asymmetric branch reactances",
}
_REMEDIES = {"dcline": "; case.dc_lines=true adds them"}


def omission_notes(fields: dict[str, Value], dc_lines: bool) -> list[str]:
    present = [name for name, value in fields.items() if _has_effect(name, value)]
    modelled = {"dcline"} if dc_lines else set()
    notes = [
        f"{_MEANINGS[name]} ({name}) are left out{_REMEDIES.get(name, '')}."
        for name in present
        if name in _MEANINGS.keys() - modelled
    ]
    covered = {*_MEANINGS, *(part for part, whole in _PARTS_OF.items() if whole in present)}
    if others := [name for name in present if name not in covered]:
        notes.append(f"These fields are not understood and are left out: {', '.join(others)}.")
    return notes


def _has_effect(name: str, value: Value) -> bool:
    if name in _READ | _LABELS | _RESULTS or name.endswith(("_name", "_names")):
        return False
    return bool(value.values.any()) if isinstance(value, Matrix) else not isinstance(value, str)
