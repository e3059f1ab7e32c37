"""The choices of ``market=``. Each is the module of that name, with its settings as one class.

Checking a configuration imports the chosen module, so a module imports solvers only inside its
``build`` method.
"""

from abc import abstractmethod
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.settings import Checked

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver

Susceptance = Literal["pglib", "matpower", "reactance"]


class MarketSettings(Checked):
    """The base class of each kind of market's settings, which can build that market.

    ``file_defaults`` and ``folder_defaults`` replace the keys left at None, for a grid from a
    MATPOWER file and from a system folder. ``commits_units`` says that the market itself chooses
    which units run, and ``independent_steps`` that it clears each step alone.
    """

    section = "market"
    independent_steps: ClassVar[bool] = False
    commits_units: ClassVar[bool] = False
    file_defaults: ClassVar[dict[str, Any]] = {}
    folder_defaults: ClassVar[dict[str, Any]] = {}

    name: str

    def completed(self, is_folder: bool) -> Self:
        """Return a copy with the file's or the folder's defaults for the keys left at None."""
        defaults = self.folder_defaults if is_folder else self.file_defaults
        return self.model_copy(
            update={k: v for k, v in defaults.items() if getattr(self, k) is None}
        )

    @abstractmethod
    def build(self, case: "Case", solver: "Solver") -> "Market":
        """Build the market on a case. ``solver`` solves its optimal power flows."""


def market_settings(name: Any = None, **values: Any) -> MarketSettings:
    """Validate ``values`` as the settings of the market called ``name``."""
    names = [module.name for module in iter_modules(__path__)]
    if name not in names:
        raise InputError(f"market={name} does not exist. Choose from {', '.join(sorted(names))}.")
    module = import_module(f"{__name__}.{name}")
    classes = [
        c for c in vars(module).values() if isinstance(c, type) and issubclass(c, MarketSettings)
    ]
    (kind,) = (c for c in classes if c.model_fields["name"].default == name)
    return kind(name=name, **values)
