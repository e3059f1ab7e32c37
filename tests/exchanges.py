"""Small files in the layouts of JEPX and OMIE, and plain tables, all made up here."""

from pathlib import Path

import numpy as np
import pandas as pd

from pricemaker.runtime.store import Store
from pricemaker.study.case_settings import ExchangeSettings
from pricemaker.study.exchange import exchange_of

JEPX_HEADER = (
    "電力受渡日,商品コード,入札価格(円/kWh),売入札量累積(MW),買入札量累積(MW),分断エリア連番"
)
# The price in ¥/kWh, the MW offered at it or less, and the MW bid at it or more. Sales less the
# purchases above each price are -300, -100, 50, 300 and 1000 MW.
JEPX_CURVE = (
    (0.0, 0, 900),
    (0.0, 600, 900),
    (5.0, 700, 900),
    (10.0, 800, 800),
    (12.5, 1000, 750),
    (999.0, 1000, 700),
    (999.99, 1000, 0),
)
OMIE_HEADER = (
    "Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;"
    "Ofertada (O)/Casada (C);"
)
# The sale at 20 € was withdrawn. So the offered curves cross at 20 €, and the matched ones at 45.
OMIE_ORDERS = (
    ("C", "1.000,0", "180,30", "O"),
    ("C", "200,0", "30,00", "O"),
    ("V", "800,0", "10,00", "O"),
    ("V", "500,0", "20,00", "O"),
    ("V", "200,0", "45,00", "O"),
    ("V", "300,0", "60,50", "O"),
    ("C", "1.000,0", "180,30", "C"),
    ("V", "800,0", "10,00", "C"),
    ("V", "200,0", "45,00", "C"),
)


def jepx_text(day="20240729", groups=()):
    """Each period's prices are 0.01 ¥ above the last one's, and group g's are g + 1 ¥ higher."""
    rows = [JEPX_HEADER]
    for period in range(48):
        for group in ("", *groups):
            rise = period / 100 + (0 if group == "" else group + 1)
            rows += [
                f"{day},{period + 1},{p + rise * (0 < p < 999):.2f},{s:.1f},{b:.1f},{group}"
                for p, s, b in JEPX_CURVE
            ]
    return "\n".join(rows) + "\n"


def omie_text(day="15/01/2020", periods=range(1, 25), zone="MI", orders=OMIE_ORDERS):
    rows = [f"OMIE - Mercado de electricidad;Fecha Emisión :;;{day};Mercado diario;;;;", ""]
    rows += [OMIE_HEADER]
    rows += [f"{n};{day};{zone};;{';'.join(order)};" for n in periods for order in orders]
    return "\r\n".join([*rows, ";;;;;;;;", ""])


def orders_table(times, costs=20.0):
    """100 MW are bid at 500 €, and offered in steps of 40 MW, each 10 € dearer than the last."""
    costs = np.broadcast_to(costs, len(times))
    rows = [(time, "buy", 500.0, 100.0) for time in times]
    rows += [
        (time, "sell", round(cost + 10 * n, 2), 40.0)
        for time, cost in zip(times, costs, strict=True)
        for n in range(6)
    ]
    table = pd.DataFrame(rows, columns=["time", "side", "price_eur", "quantity_mw"])
    return table.sort_values("time", kind="stable", ignore_index=True)


def hours(first="2024-01-01", days=1, zone=None):
    start = pd.Timestamp(first)
    return pd.date_range(start, start + pd.Timedelta(days=days), freq="h", tz=zone)[:-1]


def written(path: Path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def read(curves, cache=None, **case):
    return exchange_of(ExchangeSettings(curves=curves, **case), Store(cache))


def prices_of(exchange, power_mw=0.0, day=0):
    periods = list(exchange.days.values())[day].periods
    return [float(period(np.array(power_mw))) for period in periods]
