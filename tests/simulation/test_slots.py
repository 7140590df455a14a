"""Slots that change hands: who gets them, and what that means for links and handoffs."""

import numpy as np
import pytest
from scipy import stats

from itntn_env import ITNTNEnv, observation_views, preview_episode
from tests.element_files import SPARSE, stacked, under_orbits, walker


def plain_elevations_deg(shell, height_m, lat, lon, times_s):
    """Satellites × times, for a shell that starts at its own epoch."""
    plane, place = np.divmod(np.arange(shell["planes"] * shell["per_plane"]), shell["per_plane"])
    radius_m, tilt = 6_378_137 + height_m, np.radians(shell["inclination_deg"])
    turns = place / shell["per_plane"] + shell["phasing"] * plane / len(plane)
    along = 2 * np.pi * turns[:, None] + np.sqrt(3.986004418e14 / radius_m**3) * times_s
    node = np.pi * {"delta": 2, "star": 1}[shell["pattern"]] * plane[:, None] / shell["planes"]
    # From here on, x points at the site's meridian.
    node = node - 2 * np.pi * times_s / 86_164.0905 - np.radians(lon)
    xy = radius_m * np.exp(1j * node) * (np.cos(along) + 1j * np.sin(along) * np.cos(tilt))
    cos, sin = np.cos(np.radians(lat)), np.sin(np.radians(lat))
    normal_m = 6_378_137 / np.sqrt(1 - 0.00669438 * sin**2)
    xy = xy - normal_m * cos
    z = radius_m * np.sin(along) * np.sin(tilt) - normal_m * (1 - 0.00669438) * sin
    return np.degrees(np.arcsin((xy.real * cos + z * sin) / np.hypot(abs(xy), z)))


def plain_slots(above_mask_deg, count, steps, tti_s):
    """Each TTI's ids and seconds left, from elevations over the mask at every second."""
    slots, ids, seconds_left = [0] * count, [], []
    for now in range(0, steps * tti_s, tti_s):
        left_s = {}
        for index in np.flatnonzero(above_mask_deg[:, now] >= 0):
            ahead = above_mask_deg[index, now:]
            end = np.argmax(ahead < 0)
            left_s[index + 1] = end + ahead[end] / (ahead[end - 1] - ahead[end])
        waiting = sorted(set(left_s) - set(slots), key=lambda id_: (-left_s[id_], id_))
        slots = [id_ if id_ in left_s else waiting.pop(0) if waiting else 0 for id_ in slots]
        ids.append(slots)
        seconds_left.append([left_s.get(id_, 0) for id_ in slots])
    return np.array(ids), np.array(seconds_left)


@pytest.mark.parametrize("seed", range(8))
def test_slots_and_time_left_equal_a_plain_numpy_version(seed):
    rng = np.random.default_rng(seed)
    planes, per_plane, count, tti_s = rng.integers([8, 8, 1, 3], [14, 14, 7, 50]).tolist()
    lat, lon, mask_deg, height_m, tilt_deg = rng.uniform(
        [-55, -180, 0, 700e3, 50], [55, 180, 20, 1500e3, 100]
    ).tolist()
    shell = walker(planes, per_plane, inclination_deg=tilt_deg, phasing=seed)
    shell |= {"pattern": ("delta", "star")[seed % 2], "start": "2026-01-01"}
    overrides = {
        "episode": {"steps": 2000 // tti_s, "tti_s": tti_s},
        "area.origin": {"lat": lat, "lon": lon},
        "tiers.leo.count": count,
        "tiers.leo.height_m": height_m,
        "tiers.leo.min_elevation_deg": mask_deg,
    }
    problems = preview_episode(under_orbits(shell, overrides), seed)
    elevations_deg = plain_elevations_deg(shell, height_m, lat, lon, np.arange(3600))
    ids, seconds_left = plain_slots(elevations_deg - mask_deg, count, len(problems), tti_s)
    assert len(np.unique(ids)) > count + 1
    np.testing.assert_array_equal(stacked(problems, "satellite_ids"), ids)
    dwell_ttis = stacked(problems, "dwell_ttis")[:, np.argmin(problems[0].mobile)]
    np.testing.assert_allclose(dwell_ttis * tti_s, seconds_left, atol=0.05)


def test_a_moving_users_dwell_ends_at_the_beams_edge_or_at_the_set():
    overrides = {
        "tiers.leo.radius_m": 9000,
        "services.ldhmc.share": 0.5,
        "services.fembb.share": 0.2,
    }
    ended_by_edge = set()
    for problem in preview_episode(under_orbits(walker(), overrides), 0):
        (x, y), (vx, vy) = (
            array[problem.mobile].T
            for array in (problem.user_positions_m, problem.user_velocities_mps)
        )
        a, b, c = vx**2 + vy**2, x * vx + y * vy, x**2 + y**2 - 9000**2
        edge_ttis = ((np.sqrt(b**2 - a * c) - b) / a / 10)[:, None]
        set_ttis = problem.dwell_ttis[np.argmin(problem.mobile)]
        expected = np.minimum(edge_ttis, set_ttis)
        np.testing.assert_allclose(problem.dwell_ttis[problem.mobile], expected, rtol=1e-6)
        ended_by_edge |= set((edge_ttis < set_ttis).ravel())
    assert ended_by_edge == {True, False}


def test_a_handoff_goes_by_satellite_and_not_by_slot():
    overrides = {"tiers.leo.count": 2, "reward.handoff_penalty": 0.25, "episode.steps": 200}
    env, rng = ITNTNEnv(under_orbits(walker(), overrides)), np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    last_satellite, last_slot, in_the_same_slot = np.zeros(12, int), np.zeros(12, int), 0
    for _ in range(200):
        problem = env.problem
        still_up = last_satellite[:, None] == problem.satellite_ids
        handoff = (last_satellite > 0)[:, None] & ~still_up
        np.testing.assert_array_equal(problem.last_node, still_up @ [1, 2])
        np.testing.assert_array_equal(problem.handoff, handoff)
        penalties = problem.value_without_penalties - problem.value
        np.testing.assert_allclose(penalties, 0.25 * (handoff & problem.eligible), atol=1e-9)
        views = observation_views(observation, 12, 2)
        np.testing.assert_array_equal(views.pays_handoff, last_satellite > 0)

        action = rng.choice(3, 12, p=[0.5, 0.4, 0.1])
        outcome = problem.score(action)
        served = outcome.served_by > 0
        expected = served & handoff[np.arange(12), action - 1]
        observation, reward, _, _, info = env.step(action)
        np.testing.assert_array_equal(outcome.handoff, expected)
        assert (reward, info["handoffs"]) == (pytest.approx(outcome.reward), expected.sum())
        in_the_same_slot += (expected & (action == last_slot)).sum()
        last_satellite[served] = problem.satellite_ids[action - 1][served]
        last_slot[served] = action[served]
    assert in_the_same_slot > 10


def test_an_empty_slot_serves_nobody_jams_nobody_and_adds_no_bandwidth():
    plain = {"tiers.leo.path_loss": {"model": "satellite"}, "channel.fading": "none"}
    plain |= {"episode.steps": 150}
    env = ITNTNEnv(under_orbits(SPARSE, plain | {"tiers.leo.reuse": 1}))
    apart = preview_episode(under_orbits(SPARSE, plain), 0)
    observation, _ = env.reset(seed=0)
    counts_seen = set()
    for alone in apart:
        problem = env.problem
        empty = problem.satellite_ids == 0
        counts_seen.add(np.sum(~empty))
        assert env.observation_space.contains(observation)
        assert not problem.eligible[:, empty].any()
        assert not problem.dwell_ttis[:, empty].any()
        assert (np.isnan(problem.elevation_deg) == empty).all()
        assert (empty == np.isnan(problem.node_positions_m).T).all()
        np.testing.assert_array_equal(env.node_positions_m, problem.node_positions_m)
        snr = 10 ** (alone.sinr_db[:, ~empty] / 10)
        sinr = snr / (1 + snr.sum(axis=1, keepdims=True) - snr)
        np.testing.assert_allclose(problem.sinr_db[:, ~empty], 10 * np.log10(sinr), atol=1e-4)
        observation, _, _, _, info = env.step(np.arange(12) % 5)
        bandwidth_hz = (problem.capacity * problem.bbu_hz)[~empty].sum()
        efficiency = info.get("spectral_efficiency", 0)
        assert efficiency * bandwidth_hz == pytest.approx(info["throughput_bps"])
        assert np.isfinite(list(info.values())).all()
    assert counts_seen >= {0, 1, 2}


@pytest.mark.parametrize("model", ["shadowing", "line of sight"])
def test_a_slot_that_changes_hands_draws_its_channel_afresh(model):
    overrides = {
        "users.count": 200,
        "channel": {"fading": "none", "shadowing_correlation": 0.999},
        "tiers.leo.path_loss": {"model": "satellite", "shadowing_db": 4}
        if model == "shadowing"
        else {"model": "tr38811", "environment": "dense_urban"},
    }
    problems = preview_episode(under_orbits(walker(), overrides), 0)
    sinr_db, ids = stacked(problems, "sinr_db"), stacked(problems, "satellite_ids")
    # Users stand close together, so they differ only in what was drawn for them.
    drawn = (sinr_db - sinr_db.mean(axis=1, keepdims=True)) / sinr_db.std(axis=1, keepdims=True)
    correlation, changed = (drawn[1:] * drawn[:-1]).mean(axis=1), ids[1:] != ids[:-1]
    assert changed.sum() >= 6
    assert abs(correlation[changed].mean()) < 0.08
    assert correlation[~changed].mean() > 0.8


def test_a_random_start_lies_anywhere_in_the_day_after_the_epoch():
    """A satellite that drifts east by 45° a day shows the time like a clock."""
    radius_m = np.cbrt(3.986004418e14 / (2 * np.pi * (1 / 86_164.0905 + 1 / 691_200)) ** 2)
    ring = walker(1, 1, inclination_deg=0, phasing=0, start="random")
    overrides = {"area.origin": {"lat": 0, "lon": 0}, "tiers.leo.height_m": radius_m - 6_378_137}
    env, days = ITNTNEnv(under_orbits(ring, overrides)), []
    for seed in range(300):
        env.reset(seed=seed)
        east_m, _, up_m = env.problem.node_positions_m[0]
        days.append(np.degrees(np.arctan2(east_m, up_m + 6_378_137)) / 45)
    assert 0 <= min(days) < max(days) <= 1
    assert stats.kstest(days, "uniform").pvalue > 0.01


def test_a_random_start_follows_the_seed_alone():
    env = ITNTNEnv(under_orbits(walker(start="random")))
    skies = []
    for seed, action in ((0, 0), (1, 0), (0, 1)):
        env.reset(seed=seed)
        for _ in range(5):
            env.step(np.full(12, action))
        skies.append(env.problem.node_positions_m.tolist())
    assert skies[0] == skies[2] != skies[1]
