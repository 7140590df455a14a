import numpy as np
import pytest
from PIL import Image, ImageSequence

import baselines
from baselines import watch
from itntn_env import ITNTNEnv
from itntn_env.rendering.dashboard import TALL, Dashboard
from itntn_env.rendering.gif import tiled


def last_frame(spec, seed, steps):
    env = ITNTNEnv("paper", {"episode.steps": steps})
    env.reset(seed=seed)
    policy = baselines.make(spec)
    policy.reset(seed=seed)
    for _ in range(steps):
        env.step(policy(env.problem))
    return Dashboard(env.scenario, env.snapshot().network, spec, TALL).frame(env.snapshot())


def broken_policy(problem):
    if problem.tti == 1:
        raise KeyError("oops")
    return np.zeros(problem.users, int)


def test_the_gif_shows_each_policy_on_the_same_episode(tmp_path):
    out = tmp_path / "new" / "both.gif"
    flags = f"--policies greedy rua --steps 3 --seed 7 --fps 4 --out {out}"
    assert watch.main(flags.split()) == 0
    with Image.open(out) as gif:
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
        assert (len(frames), gif.info["duration"]) == (3, 250)
    expected = np.hstack([last_frame(spec, 7, 3) for spec in ("greedy", "rua")]).astype(int)
    # The palette moves colours a little, and a wrong TTI moves many pixels a lot.
    wrong_pixels = [(np.abs(frame - expected).max(axis=2) > 60).sum() for frame in frames]
    assert wrong_pixels[2] < 200
    assert wrong_pixels[1] > 2000


def test_a_planner_can_be_watched_and_a_replaced_file_is_named(tmp_path, capsys):
    out = tmp_path / "ceiling.gif"
    out.write_bytes(b"old")
    assert watch.main(f"--config small --policies clairvoyant --steps 2 --out {out}".split()) == 0
    assert f"Replaced {out}" in capsys.readouterr().err
    with Image.open(out) as gif:
        assert (gif.size, gif.n_frames) == ((880, 608), 2)


def test_many_policies_wrap_into_even_rows():
    grid = tiled([np.full((1, 1, 3), number, np.uint8) for number in range(5)])
    assert grid[..., 0].tolist() == [[0, 1, 2], [3, 4, 255]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policies gready", "did you mean 'greedy'"),
        ("--out film.mp4", "--out must name a .gif"),
        ("--fps 0", "--fps must be from"),
        ("--fps nan", "--fps must be from"),
        ("--steps 0", "steps"),
        ("--steps 5000", "over the limit"),
        ("--set users.cuont=3", "did you mean"),
        (f"--policies {__name__}:broken_policy", "failed at seed 0, TTI 1: KeyError"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert watch.main(flags.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
