"""The arrays of a batch of episodes: making them, and copying an episode out of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from itntn_env import metrics
from itntn_env.arrays import Floats, Table, read_only
from itntn_env.problem import Problem, ProblemConstants
from itntn_env.simulation.kernels import types
from itntn_env.simulation.kernels.compiling import entry_point
from itntn_env.simulation.kernels.problem import copy_problem
from itntn_env.simulation.kernels.satellites import NODE
from itntn_env.simulation.kernels.types import Episodes, Links, Scratch, Users
from itntn_env.simulation.orbits import Passes, pass_track_m
from itntn_env.simulation.scoring import row_length, unchecked
from itntn_env.simulation.snapshot import Snapshot

_copy_problem: Callable[..., None] | None = None


def user_positions_m(records: Table) -> Floats:
    """The x and y of MOTION or SCORED_USER records, as a new array with one more axis."""
    return np.stack([records["x_m"], records["y_m"]], axis=-1)


def node_positions_m(nodes: Table) -> Floats:
    """The east, north and up of NODE records, as a new array of nodes × 3."""
    positions_m = np.empty((len(nodes), 3))
    for axis, name in enumerate(("east_m", "north_m", "up_m")):
        positions_m[:, axis] = nodes[name]
    return positions_m


class State:
    """Everything that changes as episodes are played. `kernels.types` explains each array."""

    def __init__(self, constants: ProblemConstants, size: int, users: int) -> None:
        self.episodes = _empty_episodes(constants, size)
        self.users = _empty_users(size, users)
        self.links = _empty_links(size, constants.nodes, users)
        self.constants = constants
        self._has_calls, self._has_orbits = constants.has_calls, constants.has_orbits
        self._no_satellites = {
            "satellite_lost": np.zeros(users, bool),
            "satellite_ids": np.zeros(constants.nodes, np.int64),
            "elevation_rate_deg_per_s": np.zeros(constants.nodes),
        }
        self.__setstate__(vars(self))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Copying and pickling make arrays writable, but problems share these ones."""
        vars(self).update(fields)
        self._no_satellites = {key: read_only(array) for key, array in self._no_satellites.items()}

    def problem(self, episode: int, has_penalties: bool = True) -> Problem:
        """A copy of the TTI that comes next. Every baseline pays for this, so it is kept quick."""
        global _copy_problem
        _, nodes, users = self.links.value.shape
        floats, flags, bbus_needed, by_user, motion = arrays = (
            np.empty((5, users, nodes)),
            np.empty((2, users, nodes), bool),
            np.empty((users, nodes), np.int64),
            np.empty((3, users), np.int64),
            np.empty((2, users, 2)),
        )
        arguments = self.users, self.links, int(episode), *arrays
        _copy_problem = _copy_problem or entry_point(copy_problem, *arguments)
        _copy_problem(*arguments)
        for array in arrays:
            array.setflags(write=False)
        offset = self.episodes.record["reward_offset"].item(episode) if self._has_calls else 0.0
        fields = {
            **vars(self.constants),
            **(self._satellites(episode) if self._has_orbits else self._no_satellites),
            "tti": self.episodes.tti.item(episode),
            "service": by_user[0],
            "last_node": by_user[1],
            "call_state": by_user[2],
            "user_positions_m": motion[0],
            "user_velocities_mps": motion[1],
            "in_range": flags[0],
            "eligible": flags[1],
            "bbus_needed": bbus_needed,
            "sinr_db": floats[0],
            "rate_per_bbu_bps": floats[1],
            "mean_rate_per_bbu_bps": floats[2],
            "dwell_ttis": floats[3],
            "value": floats[4],
            "reward_offset": offset,
            "has_penalties": has_penalties,
        }
        return unchecked(Problem, fields)

    def _satellites(self, episode: int) -> dict[str, Any]:
        nodes = self.episodes.nodes[episode]
        fields = {
            "node_positions_m": node_positions_m(nodes),
            "satellite_lost": self.users.satellite_lost[episode].copy(),
            "satellite_ids": nodes["satellite_id"].copy(),
            "elevation_rate_deg_per_s": nodes["elevation_rate_deg_per_s"].copy(),
        }
        for array in fields.values():
            array.setflags(write=False)
        return fields

    def snapshot(self, episode: int, passes: Passes) -> Snapshot:
        """The TTI that was scored last, or the first one with nobody served."""
        episodes, users, constants = self.episodes, self.users, self.constants
        ttis, scored = episodes.tti.item(episode), users.scored[episode]
        service = users.service[episode].astype(np.int64)
        # The kernel keeps a record only of users who can move or be handed off.
        recorded = constants.service_table["can_hand_off"][service] & (ttis > 0)
        served_by = users.served_by[episode].astype(np.int64) * (ttis > 0)
        had_node = (scored["last_node"] > 0) | scored["satellite_lost"]
        handoff = recorded & had_node & (served_by > 0) & (served_by != scored["last_node"])
        nodes = (episodes.scored_nodes if ttis and self._has_orbits else episodes.nodes)[episode]
        nodes_m = node_positions_m(nodes)
        left_m = np.where(handoff[:, None], nodes_m[scored["last_node"] - 1], np.nan)
        lost = handoff & scored["satellite_lost"]
        for index in np.unique(scored["last_pass"][lost]).tolist():
            left_m[lost & (scored["last_pass"] == index)] = pass_track_m(passes, index)[-1]
        totals, counts = episodes.metric_totals[episode].T
        means = totals / np.where(counts > 0, counts, np.nan)
        return Snapshot(
            network=constants,
            ttis_scored=ttis,
            user_positions_m=np.where(
                recorded[:, None], user_positions_m(scored), user_positions_m(users.motion[episode])
            ),
            service=service,
            served_by=served_by,
            handoff_from=scored["last_node"].astype(np.int64) * handoff,
            bbus_used=episodes.bbus_used[episode] * (ttis > 0),
            mean_metrics=metrics.named(means, constants.metric_columns),
            handoff=handoff,
            handoff_from_m=left_m,
            call_state=np.where(recorded, scored["call"], users.call[episode]).astype(np.int64),
            node_positions_m=nodes_m,
            satellite_ids=nodes["satellite_id"].copy(),
            satellite_tracks_m={
                node: pass_track_m(passes, index)
                for node, index in enumerate(nodes["pass_index"].tolist())
                if index >= 0
            },
        )


def _empty_episodes(constants: ProblemConstants, size: int) -> Episodes:
    nodes, record = np.zeros((size, constants.nodes), NODE), np.zeros(size, types.EPISODE)
    nodes["east_m"], nodes["north_m"], nodes["up_m"] = constants.node_positions_m.T
    record["bandwidth_hz"] = constants.capacity @ constants.bbu_hz
    return Episodes(
        streams=np.zeros((size, types.STREAMS, 4), np.uint64),
        tti=np.zeros(size, np.int64),
        record=record,
        nodes=nodes,
        scored_nodes=nodes.copy(),
        bbus_used=np.zeros((size, constants.nodes), np.int64),
        metrics=np.zeros((size, row_length(constants))),
        metric_totals=np.zeros((size, row_length(constants), 2)),
    )


def _empty_users(size: int, users: int) -> Users:
    shape = size, users
    return Users(
        service=np.zeros(shape, np.uint8),
        motion=np.zeros(shape, types.MOTION),
        waypoint=np.zeros((*shape, 2), np.int64),
        call=np.full(shape, types.ALWAYS_ON, np.uint8),
        last_node=np.zeros(shape, np.int32),
        satellite_lost=np.zeros(shape, bool),
        served_by=np.zeros(shape, np.int32),
        scored=np.zeros(shape, types.SCORED_USER),
    )


def _empty_links(size: int, nodes: int, users: int) -> Links:
    narrow = {
        "in_range": bool,
        "dwell_ttis": np.float32,
        "elevation_row": np.uint8,
        "bbus_needed": np.int32,
        "eligible": bool,
    }
    arrays: dict[str, Any] = {
        name: np.zeros((size, nodes, users), narrow.get(name, float)) for name in Links._fields
    }
    return Links(**arrays)


def empty_scratch(users: int, nodes: int) -> Scratch:
    by_link, by_user = np.zeros((4, nodes, users)), np.zeros((8, users))
    arrays: list[Any] = [*by_link, *by_user, np.zeros(users, np.int64), np.zeros(nodes, np.int64)]
    return Scratch(*arrays)
