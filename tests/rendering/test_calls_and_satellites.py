"""Calls on the map and satellites in the sky plot, checked against what was scored."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from itntn_env import ITNTNEnv
from itntn_env.parallel_env import ITNTNParallelEnv
from itntn_env.rendering.sky_plot import sky_points
from itntn_env.sequential_env import SequentialEnv
from tests.rendering.scenes import Scene, rows_of, table_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def handover():
    """The first TTI in which some users have lost their satellite, and the two before it."""
    scene = Scene(config="constellation")
    while not scene.env.problem.satellite_lost.any():
        scene.play()
    scene.before, scene.served_before = scene.problem, scene.outcome.served_by
    scene.play()
    scene.draw()
    return scene


def test_the_zenith_is_in_the_middle_and_east_is_to_the_right():
    positions_m = np.array([[0, 0, 5.0], [1, 0, 1], [0, -np.sqrt(3), 1]])
    np.testing.assert_allclose(sky_points(positions_m), [[0, 0], [45, 0], [0, -60]])


def test_satellites_stand_at_their_elevation_on_tracks_from_mask_to_mask(handover):
    filled = handover.problem.satellite_ids > 0
    at = handover.points("satellites leo")
    # Users are within 3 km of the centre, so they see much the same elevation.
    elevations_deg = handover.problem.elevation_deg[0, filled]
    np.testing.assert_allclose(90 - np.hypot(*at.T), elevations_deg, atol=0.5)
    assert handover.layers["mask"].get_radius() == 90 - 25
    past, ahead = (handover.layers[name].get_segments() for name in ("past tracks", "tracks ahead"))
    np.testing.assert_allclose([track[-1] for track in past], at)
    np.testing.assert_allclose([track[0] for track in ahead], at)
    ends = np.array([track[0] for track in past] + [track[-1] for track in ahead])
    np.testing.assert_allclose(np.hypot(*ends.T), 65, atol=0.05)
    rising = [np.hypot(*track[1]) < np.hypot(*track[0]) for track in ahead]
    assert rising == (handover.problem.elevation_rate_deg_per_s[filled] > 0).tolist()


def test_each_satellite_shows_its_load_and_an_empty_slot_says_so(handover):
    ids = handover.problem.satellite_ids
    assert 0 < np.count_nonzero(ids) < 14
    used = np.bincount(handover.outcome.served_by, handover.outcome.bbus, 15)[1:].astype(int)
    assert rows_of(handover.load) == [
        (f"Satellite {number}", f"{bbus}/25") if number else ("Empty slot", "–")
        for number, bbus in zip(ids, used, strict=True)
    ]
    assert {str(number) for number in ids if number} < {t.get_text() for t in handover.sky.texts}
    arcs, rings = (
        [np.hypot(*np.diff(line, axis=0).T).sum() for line in handover.layers[name].get_segments()]
        for name in ("loads", "gauges")
    )
    np.testing.assert_allclose(np.divide(arcs, rings), used[ids > 0] / 25, atol=0.01)


def test_a_user_has_its_satellites_colour_and_points_towards_it(handover):
    served, problem = handover.outcome.served_by > 0, handover.problem
    node = handover.outcome.served_by[served] - 1
    np.testing.assert_allclose(handover.points_m("on satellites"), problem.user_positions_m[served])
    in_sky = np.cumsum(problem.satellite_ids > 0)[node] - 1
    colors = handover.layers["satellites leo"].get_facecolor()
    assert len(np.unique(colors, axis=0)) == len(colors)
    np.testing.assert_array_equal(handover.layers["on satellites"].get_facecolor(), colors[in_sky])
    pointers = np.diff(handover.layers["pointers"].get_segments(), axis=1)[:, 0]
    towards = problem.node_positions_m[node, :2] - problem.user_positions_m[served]
    np.testing.assert_allclose(np.arctan2(*pointers.T), np.arctan2(*towards.T))


def test_arrows_lead_from_each_old_satellite_to_the_new_one_even_if_it_has_set(handover):
    problem, outcome = handover.problem, handover.outcome
    forced = outcome.handoff & problem.satellite_lost
    assert 0 < forced.sum() < outcome.handoff.sum()
    np.testing.assert_allclose(
        handover.points_m("handoffs"), problem.user_positions_m[outcome.handoff]
    )
    old, new = handover.served_before[outcome.handoff] - 1, outcome.served_by[outcome.handoff] - 1
    starts = sky_points(handover.before.node_positions_m[old])
    ends = sky_points(problem.node_positions_m[new])
    arrows = np.array(handover.layers["handovers"].get_segments())
    assert len(arrows) == len(set(zip(old, new, strict=True)))
    # A satellite moves up to 4° in a TTI, and an arrow stops 5° short of it.
    from_old = np.linalg.norm(arrows[:, 0] - starts[:, None], axis=2) < 4.5
    to_new = np.linalg.norm(arrows[:, 1] - ends[:, None], axis=2) < 5.5
    assert (from_old & to_new).any(axis=1).all()
    np.testing.assert_allclose(np.hypot(*handover.points("set").T), 65, atol=0.05)
    assert f"{outcome.handoff.sum()} ({forced.sum()} because" in handover.sky.texts[-1].get_text()


def test_every_user_is_marked_by_what_became_of_its_call():
    scene = Scene(
        {"services.eurllc.traffic": {"model": "always"}, "services.eurllc.drop_penalty": 0},
        "integrated",
    )
    for _ in range(6):
        action = scene.policy(scene.env.problem)
        scene.play(np.where(np.arange(180) % 2 == len(scene.infos) // 7, action, 0))
    scene.draw()
    problem, served = scene.problem, scene.outcome.served_by > 0
    marked = {
        "new": problem.new_call & served,
        "blocked": problem.new_call & ~served,
        "dropped": problem.ongoing & ~served,
        "served fembb": served & (problem.service == 2),
        "unserved eurllc": ~served & (problem.service == 0),
    }
    for name, users in marked.items():
        assert users.any(), name
        np.testing.assert_allclose(scene.points_m(name), problem.user_positions_m[users])
    idle, silent = len(scene.points("idle")), len(scene.points("silent"))
    assert min(idle, silent) > 0 == len(scene.points("unserved fembb"))
    assert idle + silent == np.count_nonzero(~problem.asking)
    table = table_of(scene.metrics)
    for row, key in {"Calls": "arrivals", "blocked": "blocked", "dropped": "dropped"}.items():
        assert int(table[row]) == sum(info[key] for info in scene.infos)


def test_no_call_is_blocked_before_the_first_decision():
    scene = Scene(config="constellation", ttis=0)
    assert len(scene.points("new")) == scene.env.problem.new_call.sum() > 0
    assert len(scene.points("blocked")) == len(scene.points("handoffs")) == 0


def test_an_empty_sky_is_drawn():
    far_south = {"area.origin": {"lat": -89, "lon": 0}, "tiers.leo.count": 20}
    scene = Scene(far_south, "constellation")
    assert len(scene.points("satellites leo")) == 0
    assert rows_of(scene.load) == [("Satellite ×20", "–")]


def test_all_four_views_and_copies_draw_the_same_frame():
    settings = {"config": "integrated", "render_mode": "rgb_array"}
    single, vector = ITNTNEnv(**settings), gym.make_vec("ITNTN-v0", 2, **settings)
    sequential, parallel = SequentialEnv(**settings), ITNTNParallelEnv(**settings)
    for env in (single, sequential, parallel):
        env.reset(seed=5)
    vector.reset(seed=4)
    for _ in range(2):
        action = np.zeros(180, int)
        tti = single.problem.tti
        while sequential.problem.tti == tti:
            action[sequential.user] = choice = np.flatnonzero(sequential.action_masks())[-1]
            sequential.step(choice)
        single.step(action)
        vector.step(np.stack([action, action]))
        parallel.step(dict(zip(parallel.possible_agents, action, strict=True)))
    frame = single.render()
    copies = [copy.deepcopy(single), pickle.loads(pickle.dumps(single))]
    for other in [vector.render()[1], *(env.render() for env in [sequential, parallel, *copies])]:
        np.testing.assert_array_equal(other, frame)
