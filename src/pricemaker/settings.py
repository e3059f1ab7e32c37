"""The base of every group of settings: frozen, validated, and strict about unknown keys."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from pricemaker.limits import MAX_WORKERS

Count = Annotated[int, Field(ge=1)]
Workers = Annotated[int, Field(ge=1, le=MAX_WORKERS)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
ProperFraction = Annotated[float, Field(ge=0, lt=1)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
