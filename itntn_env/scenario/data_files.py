"""The scenario keys that name data files and say how to read them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from itntn_env.scenario.section import NonNegative, Number, Section

if TYPE_CHECKING:
    from itntn_env.data.placement import Placement

Units = Literal["metres", "degrees"]
Text = Annotated[str, Field(min_length=1)]


class Origin(Section):
    """Where the area's point (0, 0) lies: on the globe, in the files' own metres, or both."""

    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None
    x_m: Number | None = None
    y_m: Number | None = None

    @model_validator(mode="after")
    def _comes_in_pairs(self) -> Self:
        given = [value is not None for value in (self.lat, self.lon, self.x_m, self.y_m)]
        if not any(given) or given[0] != given[1] or given[2] != given[3]:
            raise ValueError("give both lat and lon, or both x_m and y_m")
        return self


class PositionColumns(Section):
    """The headers of a CSV file's columns, where they are not the usual ones."""

    lat: Text | None = None
    lon: Text | None = None
    x: Text | None = None
    y: Text | None = None

    @model_validator(mode="after")
    def _one_kind_of_position(self) -> Self:
        if (self.lat or self.lon) and (self.x or self.y):
            raise ValueError("name lat and lon, or x and y, but not both")
        return self


class TraceColumns(PositionColumns):
    """The same, for a trace."""

    id: Text | None = None
    time: Text | None = None


class DataFile(Section):
    """A file of coordinates. The options settle what the file itself leaves ambiguous."""

    file: Text
    columns: PositionColumns = PositionColumns()
    units: Units | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("units", mode="before")
    @classmethod
    def _either_spelling(cls, value: Any) -> Any:
        return "metres" if value == "meters" else value


class PositionsFile(DataFile):
    """A CSV file of sites or of users' start positions. A bare path stands for `{file: path}`."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value


class TraceMobility(DataFile):
    """Mobile users follow the movers of a CSV, SUMO FCD or ns-2 file."""

    model: Literal["trace"]
    columns: TraceColumns = TraceColumns()
    start_s: NonNegative | Literal["random"] = 0.0
    time_unit: Literal["s", "ms", "us", "ns", "days"] | None = None
    time_format: Text | None = None

    @field_validator("start_s", mode="wrap")
    @classmethod
    def _one_message_for_both_forms(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError("give a number of seconds, 0 or more, or 'random'") from None


def load_placement(
    *,
    sites: Mapping[str, PositionsFile],
    users: PositionsFile | None,
    trace: TraceMobility | None,
    origin: Origin | None,
    boundary_radius_m: float,
    tti_s: float,
    steps: int,
    mobile_users: int,
    held: "Placement | None" = None,
) -> "Placement":
    """Read a scenario's files and place them in its area."""
    from itntn_env.data import placement

    return placement.load_placement(
        sites=sites,
        users=users,
        trace=trace,
        origin=origin,
        boundary_radius_m=boundary_radius_m,
        tti_s=tti_s,
        steps=steps,
        mobile_users=mobile_users,
    )
