"""The history of a system folder: its units' day-ahead series, and their real-time ones."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from pricemaker.errors import InputError
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.rts.reader import source_folder
from pricemaker.grid.rts.series import Archive, read_pointers
from pricemaker.grid.system import System
from pricemaker.scenarios.history import History
from pricemaker.scenarios.recorded import RecordedDay
from pricemaker.scenarios.subjects import Subject


def history_from_folder(root: Path, system: System) -> History:
    """It covers each unit that has both series.

    The real-time load is not used, since the maintainers of RTS-GMLC call its errors unrealistic.
    """
    folder, units = source_folder(root), system.network.generators
    planned, real = (read_pointers(folder, kind) for kind in ("DAY_AHEAD", "REAL_TIME"))
    keys = {k: ("PMax MW", units[k].name) for k in system.output}
    keys = {k: key for k, key in keys.items() if key in real and key in planned}
    if not keys:
        raise InputError(
            f"{folder} has no REAL_TIME 'PMax MW' series for any unit. "
            "Add one, or set uncertainty.file."
        )
    forecasts, actuals = (Archive({key: p[key] for key in keys.values()}) for p in (planned, real))
    settings = LoadSettings(step_minutes=round(60 * system.load.step_hours))

    def read(day: date) -> RecordedDay:
        forecast, actual = (a.series(replace(settings, day=str(day))) for a in (forecasts, actuals))
        if len(actual.values) != len(forecast.values):
            raise InputError(f"{folder}: the two series of {day} differ in length; correct one.")
        assert forecast.starts
        return RecordedDay(forecast.starts, forecast.values, actual.values)

    return History([Subject(unit=k) for k in keys], actuals.days, read)
