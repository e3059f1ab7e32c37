"""Which kind of source ``case.network`` names. Settings ask this, so it loads no reader."""

from os.path import expanduser, isdir

BUNDLED_SYSTEM = "rts_gmlc"


def is_system_folder(source: str) -> bool:
    """A folder that is merely named like a PGLib case, such as a run's, does not count."""
    path = expanduser(source)  # noqa: PTH111 (Path's own raises on an unknown user)
    marks = ("SourceData", "RTS_Data")
    if source == BUNDLED_SYSTEM or any(isdir(f"{path}/{mark}") for mark in marks):  # noqa: PTH112
        return True
    return isdir(path) and not source.removeprefix("case")[:1].isdigit()  # noqa: PTH112
