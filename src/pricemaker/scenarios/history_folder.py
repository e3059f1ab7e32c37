"""The errors of the wind forecasts in a system folder: its real-time series less the day-ahead."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from pricemaker.errors import InputError
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.rts.reader import source_folder
from pricemaker.grid.rts.series import Archive, read_pointers
from pricemaker.grid.system import System
from pricemaker.scenarios.history import DayErrors, History
from pricemaker.scenarios.subjects import Subject


def history_from_folder(root: Path, system: System) -> History:
    """The real-time load of RTS-GMLC has errors that its maintainers call unrealistic."""
    folder, units = source_folder(root), system.network.generators
    planned, real = (read_pointers(folder, kind) for kind in ("DAY_AHEAD", "REAL_TIME"))
    keys = {k: ("PMax MW", units[k].name) for k in system.output if units[k].fuel.lower() == "wind"}
    keys = {k: key for k, key in keys.items() if key in real and key in planned}
    if not keys:
        raise InputError(
            f"{folder} has no REAL_TIME 'PMax MW' series for a unit whose Fuel is Wind. "
            "Add one, or set uncertainty.file."
        )
    forecasts, actuals = (Archive({key: p[key] for key in keys.values()}) for p in (planned, real))
    settings = LoadSettings(step_minutes=round(60 * system.load.step_hours))

    def read(day: date) -> DayErrors:
        forecast, actual = (a.series(replace(settings, day=str(day))) for a in (forecasts, actuals))
        assert forecast.starts
        return DayErrors(forecast.starts, actual.values - forecast.values)

    return History([Subject(unit=k) for k in keys], actuals.days, read)
