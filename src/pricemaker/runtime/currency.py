"""Currencies: their ISO 4217 codes, the signs that are printed, and how a title names them."""

import re

DOLLAR, NO_CURRENCY = "USD", "XXX"
_SIGNS = {"EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", NO_CURRENCY: "¤", DOLLAR: "$"}
_OTHERS = "AUD BRL CAD CHF CNY CZK DKK HUF KRW MXN NOK NZD PLN RON SEK SGD TRY ZAR"
_CODE = re.compile(rf"(?<![A-Z])({'|'.join([*_SIGNS, *_OTHERS.split()])})(?![A-Z])")


def sign_of(currency: str) -> str:
    """Return what is printed after a sum of money: a sign such as ¥, or else the code itself."""
    return _SIGNS.get(currency, currency)


def printable(text: str, encoding: str | None) -> str:
    """Return the text as an output in this encoding can show it, with codes for missing signs.

    >>> printable("5 ¥ or 3 € in Malmö", "cp932")
    '5 JPY or 3 EUR in Malm?'
    """
    encoding = encoding or "utf-8"
    for code, sign in _SIGNS.items():
        if sign.encode(encoding, "ignore") == "".encode(encoding):
            text = text.replace(sign, code)
    return text.encode(encoding, "replace").decode(encoding)


def currency_in(text: str) -> str | None:
    """Return the code of the currency that a column's title or a cell names, or None.

    >>> currency_in("price_eur_per_mwh"), currency_in("Price (¥/kWh)"), currency_in("price")
    ('EUR', 'JPY', None)
    """
    if code := _CODE.search(text.upper()):
        return code[1]
    return next((code for code, sign in _SIGNS.items() if sign in text), None)


_HUNDREDTHS = (
    "c ct cts cent cents eurocent eurocents eurct cent€ c€ €c ¢ p pence gbx öre øre ore aurar snt "
    "sentti sents rp rappen paise paisa gr grosz groszy sen fen céntimos centimes centavos bani"
)
_UNITS = "euro euros dollar dollars us$ pound pounds yen 円 kr kronor kroner rs rupees yuan rmb"


def is_hundredth(word: str) -> bool:
    """Tell whether a word names the hundredth part of a currency, as öre and GBp do."""
    return word == "GBp" or word.casefold() in _HUNDREDTHS.split()


def is_currency(word: str) -> bool:
    """Tell whether a word names a currency's main unit, by its code, its sign or a usual name."""
    is_code = word.isascii() and word.isupper() and len(word) == 3
    return is_code or word.casefold() in _UNITS.split() or currency_in(word) is not None
