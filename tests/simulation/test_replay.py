"""Replaying a trace, as the environment does it."""

import copy
import pickle

import numpy as np
import pytest

import itntn_env
from itntn_env.errors import DataFileError

HEADER = "id,t,x,y\n"
LONG_DRIVE = HEADER + "".join(f"a,{second},{2 * second},7\n" for second in range(0, 1001, 5))


@pytest.fixture
def traced(tmp_path):
    def make(trace, users=1, steps=10, tti_s=1.0, **options):
        (tmp_path / "trace.csv").write_text(trace)
        overrides = {
            "users.count": users,
            "episode": {"steps": steps, "tti_s": tti_s},
            "area.origin": {"x_m": 0, "y_m": 0},
            "services": {"eurllc": {"share": 0}, "ldhmc": {"share": 1}, "fembb": {"share": 0}},
            "mobility": {"model": "trace", "file": str(tmp_path / "trace.csv"), **options},
        }
        return itntn_env.ITNTNEnv("paper", overrides)

    return make


def go_on(env, steps):
    """The users' x in this TTI and the next ones: TTIs × users."""
    path = [env.user_positions_m[:, 0]]
    for _ in range(steps):
        env.step(np.zeros(env.action_space.shape, int))
        path.append(env.user_positions_m[:, 0])
    return np.array(path)


def play(env, seed=0):
    env.reset(seed=seed)
    return go_on(env, env.scenario.episode.steps)


@pytest.mark.parametrize("tti_s", [0.001, 1.0, 3.0])
def test_a_trace_is_resampled_to_the_tti(traced, tti_s):
    env = traced(LONG_DRIVE, tti_s=tti_s, steps=300, start_s=12)
    np.testing.assert_allclose(play(env)[:, 0], 2 * (12 + tti_s * np.arange(301)))
    np.testing.assert_allclose(env.problem.user_velocities_mps, [[2, 0]], atol=1e-6)


def test_only_the_episode_is_kept(traced):
    trace = traced(LONG_DRIVE, start_s=12).scenario.placement.trace
    assert trace.time_s.tolist() == [10, 15, 20, 25]


def test_a_track_waits_to_enter_and_stays_where_it_leaves(traced, caplog):
    path = play(traced(HEADER + "a,0,0,0\nb,3,10,9\nb,5,30,9\n", users=2))
    assert max(path.T.tolist()) == [10, 10, 10, 10, 20, 30, 30, 30, 30, 30, 30]
    assert "the trace ends 5 s into an episode of 10 s" in caplog.text


def test_tracks_are_shared_evenly_only_when_there_are_too_few(traced, caplog):
    trace = HEADER + "".join(f"{x},{second},{x},0\n" for x in (1, 2, 3) for second in (0, 10))
    assert sorted(play(traced(trace, users=3))[0]) == [1, 2, 3]
    assert "fewer" not in caplog.text
    assert sorted(np.unique(play(traced(trace, users=7))[0], return_counts=True)[1]) == [2, 2, 3]
    assert "(3) than mobile users" in caplog.text


def test_tracks_are_drawn_by_their_time_in_the_episode(traced):
    env = traced(HEADER + "a,0,1,0\na,10,1,0\nb,9,2,0\nb,30,2,0\nc,20,3,0\nc,30,3,0\n")
    drawn = [play(env, seed)[0, 0] for seed in range(400)]
    assert set(drawn) == {1, 2}
    assert drawn.count(2) / 400 == pytest.approx(2 / 13, abs=0.06)


def test_a_track_that_only_crosses_the_area_is_kept_and_held_on_the_boundary(traced, caplog):
    env = traced(
        HEADER + "a,0,-8000,3000\na,160,8000,3000\nb,0,-8000,6000\nb,160,8000,6000\n", 1, 160
    )
    trace = env.scenario.placement.trace
    assert [*trace.enters_s, *trace.leaves_s] == pytest.approx([40, 120])
    path = play(env)[:, 0]
    assert path[[0, 40, 80]] == pytest.approx([-8000 * 5000 / np.hypot(8000, 3000), -4000, 0])
    assert "1 of 2" in caplog.text
    assert "held on the boundary" in caplog.text


def test_a_random_start_follows_the_seed_and_stays_within_the_trace(traced):
    env = traced(LONG_DRIVE, start_s="random")
    paths = np.array([play(env, seed)[:, 0] for seed in range(50)])
    np.testing.assert_allclose(np.diff(paths), 2)
    assert paths.min() < 200
    assert paths.max() > 1800
    np.testing.assert_array_equal(play(env, 3)[:, 0], paths[3])


def test_an_empty_period_is_refused_as_a_start_and_never_drawn(traced):
    trace = HEADER + "a,0,0,0\na,5,10,0\nb,900,20,0\nb,905,30,0\n"
    with pytest.raises(DataFileError, match="inside the area from 100 s to 110 s"):
        traced(trace, start_s=100)
    with pytest.raises(DataFileError, match="lasts only 905 s"):
        traced(trace, start_s=1000)
    env = traced(trace, start_s="random")
    assert all(np.ptp(play(env, seed)) > 0 for seed in range(30))


def test_copies_step_alike_even_past_the_episode(traced):
    env = traced(LONG_DRIVE, users=2, start_s="random")
    env.reset(seed=0)
    go_on(env, 1)
    paths = [
        go_on(twin, 200) for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env)
    ]
    np.testing.assert_array_equal(paths[1:], [paths[0]] * 2)
    assert paths[0][1, 0] == pytest.approx(paths[0][0, 0] + 2)
