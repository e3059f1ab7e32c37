"""The base of every group of settings: frozen, validated, and strict about unknown keys."""

from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pricemaker.limits import MAX_WORKERS
from pricemaker.mistakes import explain

T = TypeVar("T")
Each: TypeAlias = T | Annotated[list[T], Field(min_length=1)]  # one for all, or one for each
Count = Annotated[int, Field(ge=1)]
Workers = Annotated[int, Field(ge=1, le=MAX_WORKERS)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
ProperFraction = Annotated[float, Field(ge=0, lt=1)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Checked(Settings):
    """Settings whose mistakes are an ``InputError`` that names the key within ``section``."""

    section: ClassVar[str] = ""

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explain(error, values, self.section) from None
