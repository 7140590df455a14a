"""What every part of a scenario has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A mapping in a scenario file. It is immutable, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _whole_float_as_int(value: Any) -> Any:
    """Let a count be written as 1e5."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


# Strict, so that `true` and "5" are not taken for numbers.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole_float_as_int)]
