import copy
import pickle

import numpy as np
import pytest

from itntn_env.errors import DataFileError
from itntn_env.simulation.trace_replay import TraceReplay

HEADER = "id,t,x,y\n"
LONG_DRIVE = HEADER + "".join(f"a,{second},{2 * second},7\n" for second in range(0, 1001, 5))


def play(placed, users=1, steps=10, seed=0):
    """Positions from the reset on: TTIs × users × 2."""
    replay, rng = TraceReplay(placed.trace, steps), np.random.default_rng(seed)
    path = [replay.reset(np.zeros((users, 2)), rng)]
    for _ in range(steps):
        path.append(replay.step(path[-1], placed.trace.tti_s, rng))
    return np.array(path)


@pytest.mark.parametrize("tti_s", [0.001, 1.0, 3.0])
def test_a_trace_is_resampled_to_the_tti(place, tti_s):
    path = play(place(trace=LONG_DRIVE, tti_s=tti_s, steps=300, start_s=12), steps=300)
    np.testing.assert_allclose(path[:, 0, 0], 2 * (12 + tti_s * np.arange(301)))


def test_only_the_episode_is_kept(place):
    assert place(trace=LONG_DRIVE, start_s=12).trace.time_s.tolist() == [10, 15, 20, 25]


def test_a_mover_waits_to_enter_and_stays_where_it_leaves(place, caplog):
    placed = place(trace=HEADER + "a,0,0,0\nb,3,10,9\nb,5,30,9\n")
    late = max(play(placed, users=2).swapaxes(0, 1).tolist())
    assert [x for x, _ in late] == [10, 10, 10, 10, 20, 30, 30, 30, 30, 30, 30]
    assert "the trace ends 5 s into an episode of 10 s" in caplog.text


def test_movers_are_shared_evenly_only_when_there_are_too_few(place, caplog):
    trace = HEADER + "".join(f"{x},{second},{x},0\n" for x in (1, 2, 3) for second in (0, 10))
    assert sorted(play(place(trace=trace, mobile_users=3), users=3)[0, :, 0]) == [1, 2, 3]
    assert not caplog.text
    placed = place(trace=trace, mobile_users=7)
    assert sorted(np.unique(play(placed, users=7)[0, :, 0], return_counts=True)[1]) == [2, 2, 3]
    assert "fewer movers (3) than mobile users" in caplog.text
    assert play(placed, users=0).shape == (11, 0, 2)


def test_movers_are_drawn_by_their_time_in_the_episode(place):
    placed = place(trace=HEADER + "a,0,1,0\na,10,1,0\nb,9,2,0\nb,30,2,0\nc,20,3,0\nc,30,3,0\n")
    drawn = [play(placed, seed=seed)[0, 0, 0] for seed in range(400)]
    assert set(drawn) == {1, 2}
    assert drawn.count(2) / 400 == pytest.approx(2 / 13, abs=0.06)


def test_a_mover_that_only_crosses_the_area_is_kept(place, caplog):
    trace = HEADER + "a,0,-8000,3000\na,16,8000,3000\nb,0,-8000,6000\nb,16,8000,6000\n"
    placed = place(trace=trace, origin={"x_m": 0, "y_m": 0})
    assert [*placed.trace.enters_s, *placed.trace.leaves_s] == pytest.approx([4, 12])
    assert "dropped 1 of 2 movers" in caplog.text
    assert "held on the boundary while they are outside it: 1" in caplog.text


def test_a_random_start_follows_the_seed_and_stays_within_the_trace(place):
    placed = place(trace=LONG_DRIVE, start_s="random")
    paths = np.array([play(placed, seed=seed)[:, 0, 0] for seed in range(50)])
    np.testing.assert_allclose(np.diff(paths), 2)
    assert paths.min() < 200
    assert paths.max() > 1800
    np.testing.assert_array_equal(play(placed, seed=3)[:, 0, 0], paths[3])


def test_an_empty_period_is_refused_as_a_start_and_never_drawn(place):
    trace = HEADER + "a,0,0,0\na,5,10,0\nb,900,20,0\nb,905,30,0\n"
    with pytest.raises(DataFileError, match="no mover is inside the area from 100 s to 110 s"):
        place(trace=trace, start_s=100)
    with pytest.raises(DataFileError, match="lasts only 905 s"):
        place(trace=trace, start_s=1000)
    placed = place(trace=trace, start_s="random")
    assert all(np.ptp(play(placed, seed=seed)[:, 0, 0]) > 0 for seed in range(30))


def test_copies_step_alike_even_past_the_episode(place):
    replay = TraceReplay(place(trace=LONG_DRIVE, start_s="random").trace, steps=10)
    rng = np.random.default_rng(0)
    positions_m = replay.step(replay.reset(np.zeros((2, 2)), rng), 1.0, rng)
    twins = [replay, copy.deepcopy(replay), pickle.loads(pickle.dumps(replay))]
    paths = [[twin.step(positions_m, 1.0, rng) for _ in range(200)] for twin in twins]
    np.testing.assert_array_equal(paths[1:], [paths[0]] * 2)
    assert paths[0][0][0, 0] == pytest.approx(positions_m[0, 0] + 2)
