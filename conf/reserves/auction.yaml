# Reserve is sold in auctions that close before the exchange. See docs/reserves.md.
name: auction
bids: null  # a file, a folder or an archive of accepted bids; the synthetic exchange has its own
products: null  # such as [POS] or [POS_00_04]; null: all
backing_hours: 1.0  # for which the battery holds the energy, or the room, to deliver them
pricing: pay_as_bid  # or marginal
tick_mw: 1.0
award: null  # the offers that were accepted for the day, with the columns of reserve_offers.csv
