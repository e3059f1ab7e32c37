"""The choices of ``market=``. Each is the module of that name, with its settings as one class.

Checking a configuration imports the chosen module, so it leaves solvers to its ``build`` method.
"""

from abc import abstractmethod
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, ClassVar

from pricemaker.errors import InputError
from pricemaker.settings import Checked

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.solvers.base import Solver


class MarketSettings(Checked):
    section = "market"
    independent_steps: ClassVar[bool] = False
    units_can_stop: ClassVar[bool] = False

    name: str

    @abstractmethod
    def build(self, case: "Case", solver: "Solver") -> "Market": ...


def market_settings(name: Any = None, **values: Any) -> MarketSettings:
    names = [module.name for module in iter_modules(__path__)]
    if name not in names:
        raise InputError(f"market={name} does not exist. Choose from {', '.join(sorted(names))}.")
    module = import_module(f"{__name__}.{name}")
    classes = [
        c for c in vars(module).values() if isinstance(c, type) and issubclass(c, MarketSettings)
    ]
    (kind,) = (c for c in classes if c.model_fields["name"].default == name)
    return kind(name=name, **values)
