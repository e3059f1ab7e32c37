# An exchange's published curves or prices, which bring their own market. See docs/exchange.md.
curves: synthetic  # a file, a folder or an archive; synthetic is a made-up example
prices: null  # in place of curves: a history of prices, as a file, a folder or an archive
price_column: null  # a part of the prices' title, where there are several
price_slope: 0.0  # the rise in the price of a MWh for each MW bought, or a column's title
day: null  # null: the last day with curves, or with uncertainty=history the day after it
days: 1
zone: system  # or a price area, such as Tokyo
forecasts: null  # a table of your own forecasts, by time
forecast_columns: null  # a list; null: all but identifiers, outcomes and empty columns
step_minutes: null  # of a day that is not yet published; null: those of the day before
price_impact: 1.0  # the share of the shifted curves' price change that counts
# These are known for JEPX and OMIE. Prices are for a MWh.
currency: null
price_floor: null
price_cap: null
price_tick: null
timezone: null
holidays: null  # a country such as DE, or a region such as DE-BY
# Hints for reading tables
quantities: null  # orders or cumulative; null: as the title or the shape shows
keep_rows: null  # such as {status: [active]}
decimal: null
date_order: null
encoding: null
