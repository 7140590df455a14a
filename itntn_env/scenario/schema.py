"""The validated scenario. Its fields are the keys of a scenario file."""

import hashlib
import json
import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PrivateAttr, field_validator, model_validator

from itntn_env import limits
from itntn_env.data.placement import Placement
from itntn_env.scenario.data_files import Origin, PositionsFile, TraceMobility, load_placement
from itntn_env.scenario.models import Macro, MobilityModel, NoiseModel, PathLossModel
from itntn_env.scenario.section import (
    BadKeyError,
    Count,
    Decibels,
    Flag,
    Fraction,
    Metres,
    NonNegative,
    Positive,
    Section,
)

FORMAT_VERSION = 1
TierName = Literal["mbs", "lap", "hap", "leo"]
TIERS: tuple[str, ...] = get_args(TierName)
SERVICES = ("eurllc", "ldhmc", "fembb")

Length = Annotated[Metres, Field(ge=1e-3)]
Weight = Annotated[NonNegative, Field(le=1e9)]
Frequency = Annotated[float, Field(strict=True, ge=1, le=1e15)]


class Episode(Section):
    steps: Annotated[Count, Field(ge=1, le=limits.MAX_STEPS)]
    tti_s: Annotated[Positive, Field(le=1e6)]


class Area(Section):
    user_radius_m: Annotated[Metres, Field(ge=0)]
    boundary_radius_m: Length
    origin: Origin | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.user_radius_m > self.boundary_radius_m:
            raise BadKeyError(
                "user_radius_m", f"is beyond area.boundary_radius_m, {self.boundary_radius_m:g}"
            )
        return self


class Users(Section):
    count: Annotated[Count, Field(ge=1, le=limits.MAX_USERS)]
    positions: PositionsFile | None = None


class Service(Section):
    share: Fraction
    min_rate_bps: Positive
    mobile: Flag
    alpha: Fraction
    barred_tiers: tuple[TierName, ...]
    priority: Weight
    rejection_penalty: Weight


class Services(Section):
    eurllc: Service
    ldhmc: Service
    fembb: Service

    @model_validator(mode="after")
    def _check_shares(self) -> Self:
        total = sum(service.share for _, service in self)
        if abs(total - 1) > 1e-6:
            shares = ", ".join(f"{name}.share = {service.share:g}" for name, service in self)
            raise ValueError(f"the shares must sum to 1, but sum to {total:.7g} ({shares})")
        return self


class Channel(Section):
    noise: NoiseModel
    fading: Literal["rayleigh", "none"]
    shadowing_correlation: Fraction


class Tier(Section):
    count: Annotated[Count, Field(le=limits.MAX_NODES)] | None = None
    ring_radius_m: Annotated[Metres, Field(ge=0)] | None = None
    positions_m: tuple[tuple[Metres, Metres], ...] | None = None
    sites: PositionsFile | None = None
    height_m: Length
    elevation_deg: Annotated[Positive, Field(le=90)] | None = None
    radius_m: Length
    carrier_hz: Frequency
    bbu_hz: Frequency
    bbus: Annotated[Count, Field(ge=1, le=limits.MAX_BBUS)]
    power_w: Annotated[Positive, Field(le=1e12)]
    antenna_gain_dbi: Decibels
    path_loss: PathLossModel

    @model_validator(mode="after")
    def _check_placement(self) -> Self:
        listed = [key for key in ("positions_m", "sites") if getattr(self, key) is not None]
        if len(listed) > 1:
            raise BadKeyError("sites", "cannot stand beside positions_m; keep one of them")
        for key in ("count", "ring_radius_m"):
            if listed and getattr(self, key) is not None:
                raise BadKeyError(key, f"cannot stand beside {listed[0]}, which places the nodes")
            if not listed and getattr(self, key) is None:
                raise BadKeyError(key, "is missing; give it, or positions_m or sites")
        return self

    @model_validator(mode="after")
    def _check_macro_height(self) -> Self:
        if isinstance(self.path_loss, Macro) and self.height_m >= 250:
            raise BadKeyError("height_m", "must be below 250, or the macro loss falls with range")
        return self


class Tiers(Section):
    mbs: Tier
    lap: Tier
    hap: Tier
    leo: Tier


class Reward(Section):
    rate_scale_bps: Annotated[float, Field(strict=True, ge=1e-6)] | Literal["auto"]
    radius_term: Literal["per_bbu", "per_user"]
    handoff_penalty: Weight


class Scenario(Section):
    """A complete, immutable description of a network. Make one with `load_scenario`.

    It holds the content of the data files that it names, so a pickled copy needs no files.
    """

    version: Count
    episode: Episode
    area: Area
    users: Users
    services: Services
    mobility: MobilityModel
    channel: Channel
    tiers: Tiers
    reward: Reward
    _placement: Placement = PrivateAttr(default_factory=Placement)

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this release reads format {FORMAT_VERSION}, not {version}")
        return version

    @model_validator(mode="after")
    def _load_files_and_check_sizes(self) -> Self:
        sites = {name: tier.sites for name, tier in self.tiers if tier.sites}
        trace = self.mobility if isinstance(self.mobility, TraceMobility) else None
        if sites or trace or self.users.positions:
            self._placement = load_placement(
                sites=sites,
                users=self.users.positions,
                trace=trace,
                origin=self.area.origin,
                boundary_radius_m=self.area.boundary_radius_m,
                tti_s=self.episode.tti_s,
                steps=self.episode.steps,
                mobile_users=self.mobile_user_count,
            )
        self._check_sizes()
        return self

    def _check_sizes(self) -> None:
        users, nodes, pool = self.users.count, self.node_count, self._placement.user_positions_m
        if nodes == 0:
            raise BadKeyError("tiers", "there are no nodes; give some tier a count above 0")
        if nodes > limits.MAX_NODES:
            raise BadKeyError("tiers", f"{nodes:,} nodes are over the limit, {limits.MAX_NODES:,}")
        if users * nodes > limits.MAX_LINKS:
            raise BadKeyError(
                "users.count",
                f"{users:,} users × {nodes:,} nodes are over the limit, {limits.MAX_LINKS:,} links",
            )
        if pool is not None and users > len(pool):
            raise BadKeyError(
                "users.count", f"is {users}, but users.positions has only {len(pool)} positions"
            )

    @property
    def placement(self) -> Placement:
        """The content of the scenario's site, position and trace files."""
        return self._placement

    @property
    def node_count(self) -> int:
        return sum(len(self.ground_positions_m(name)) for name in TIERS)

    @property
    def service_counts(self) -> tuple[int, ...]:
        """The users of each service, by largest remainder. A tie goes to the earlier service."""
        shares = [service.share for _, service in self.services]
        # Rounded, so that 0.3 × 10 is 3 and equal remainders compare equal.
        quotas = [round(share / sum(shares) * self.users.count, 8) for share in shares]
        counts = [math.floor(quota) for quota in quotas]
        neediest = sorted(range(len(quotas)), key=lambda i: round(counts[i] - quotas[i], 8))
        for index in neediest[: self.users.count - sum(counts)]:
            counts[index] += 1
        return tuple(counts)

    @property
    def mobile_user_count(self) -> int:
        pairs = zip(self.services, self.service_counts, strict=True)
        return sum(count for (_, service), count in pairs if service.mobile)

    def ground_positions_m(self, tier_name: str) -> list[tuple[float, float]]:
        """Where the nodes of one tier stand, however the scenario places them."""
        tier = getattr(self.tiers, tier_name)
        if tier.sites is not None:
            return [(x, y) for x, y in self._placement.sites_m[tier_name].tolist()]
        if tier.positions_m is not None:
            return list(tier.positions_m)
        angles = (math.tau * index / tier.count for index in range(tier.count))
        return [
            (tier.ring_radius_m * math.cos(a), tier.ring_radius_m * math.sin(a)) for a in angles
        ]

    def to_dict(self) -> dict[str, Any]:
        """Every key as plain data, which `load_scenario` turns back into this scenario."""
        return self.model_dump(mode="json", exclude_none=True)

    def fingerprint(self) -> str:
        """A hash of the scenario and of its files' content, wherever those files are kept."""
        data = self.to_dict()
        sources = [tier.get("sites") for tier in data["tiers"].values()]
        sources.append(data["users"].get("positions"))
        if isinstance(self.mobility, TraceMobility):
            sources.append(data["mobility"])
        for source in filter(None, sources):
            del source["file"]
        text = json.dumps([data, self._placement.digest], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()
