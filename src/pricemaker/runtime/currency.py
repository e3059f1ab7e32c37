"""Currencies: their ISO 4217 codes, the signs that are printed, and how a title names them."""

import re

DOLLAR, NO_CURRENCY = "USD", "XXX"
_SIGNS = {"EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", NO_CURRENCY: "¤", DOLLAR: "$"}
_OTHERS = "AUD BRL CAD CHF CNY CZK DKK HUF KRW MXN NOK NZD PLN RON SEK SGD TRY ZAR"
_CODE = re.compile(rf"(?<![A-Z])({'|'.join([*_SIGNS, *_OTHERS.split()])})(?![A-Z])")


def sign_of(currency: str) -> str:
    """Return what is printed after a sum of money: a sign such as ¥, or else the code itself."""
    return _SIGNS.get(currency, currency)


def currency_in(text: str) -> str | None:
    """Return the code of the currency that a column's title or a cell names, or None.

    >>> currency_in("price_eur_per_mwh"), currency_in("Price (¥/kWh)"), currency_in("price")
    ('EUR', 'JPY', None)
    """
    if code := _CODE.search(text.upper()):
        return code[1]
    return next((code for code, sign in _SIGNS.items() if sign in text), None)
