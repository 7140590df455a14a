import numpy as np
import pytest
from PIL import Image, ImageSequence

import baselines
from baselines import watch
from itntn_env import ITNTNEnv
from itntn_env.rendering.dashboard import Dashboard
from itntn_env.rendering.gif import tiled
from itntn_env.rendering.layout import TALL


def last_frame(spec, title, seed, steps):
    env = ITNTNEnv("paper", {"episode.steps": steps})
    env.reset(seed=seed)
    policy = baselines.make(spec)
    policy.reset(seed=seed)
    for _ in range(steps):
        env.step(policy(env.problem))
    return Dashboard(env.scenario, env.snapshot().network, title, TALL).frame(env.snapshot())


class ServesNobody:
    def plan(self, problems):
        return [np.zeros(problem.users, int) for problem in problems]


def broken_policy(problem):
    if problem.tti == 1:
        raise KeyError("oops")
    return np.zeros(problem.users, int)


@pytest.mark.slow
def test_the_gif_shows_each_policy_on_the_same_episode(tmp_path):
    out = tmp_path / "new" / "both.gif"
    flags = f"--policies greedy Random=rua --steps 3 --seed 7 --fps 4 --out {out}"
    assert watch.main(flags.split()) == 0
    with Image.open(out) as gif:
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
        assert (len(frames), gif.info["duration"]) == (3, 250)
    expected = np.hstack([last_frame("greedy", "greedy", 7, 3), last_frame("rua", "Random", 7, 3)])
    # The palette moves colours a little, and a wrong TTI moves many pixels a lot.
    wrong_pixels = [
        (np.abs(frame.astype(int) - expected).max(axis=2) > 60).sum() for frame in frames
    ]
    assert wrong_pixels[2] < 200
    assert wrong_pixels[1] > 2000


@pytest.mark.slow
def test_a_planner_can_be_watched_and_a_replaced_file_is_named(tmp_path, capsys):
    out = tmp_path / "ceiling.gif"
    out.write_bytes(b"old")
    assert watch.main(f"--config small --policies clairvoyant --steps 2 --out {out}".split()) == 0
    assert f"Replaced {out}" in capsys.readouterr().err
    with Image.open(out) as gif:
        assert (gif.size, gif.n_frames) == ((880, 608), 2)


def test_many_policies_wrap_into_even_rows():
    grid = tiled([np.full((1, 496, 3), number, np.uint8) for number in range(5)])
    assert grid[:, ::496, 0].tolist() == [[0, 1, 2], [3, 4, 255]]


@pytest.mark.slow
def test_each_run_of_a_label_is_shown_and_a_planner_is_marked(tmp_path, monkeypatch):
    titles = []

    def spy(scenario, network, title, layout):
        titles.append(title)
        return Dashboard(scenario, network, title, layout)

    monkeypatch.setattr(watch, "Dashboard", spy)
    policies = f"Rule=greedy Rule=rua Again=rua Seer={__name__}:ServesNobody"
    flags = f"--config small --policies {policies} --steps 2 --out {tmp_path / 'runs.gif'}"
    assert watch.main(flags.split()) == 0
    assert titles == ["Rule, run 1", "Rule, run 2", "Again", "Seer (ceiling)"]
    with Image.open(tmp_path / "runs.gif") as gif:
        assert gif.size == (4 * 496, 736)


@pytest.mark.slow
def test_frames_with_a_sky_plot_stand_one_above_the_other(tmp_path):
    out = tmp_path / "sky.gif"
    flags = f"--config constellation --policies greedy {__name__}:ServesNobody --steps 3"
    assert watch.main([*flags.split(), "--out", str(out)]) == 0
    with Image.open(out) as gif:
        assert (gif.size, gif.n_frames) == ((1392, 2 * 608), 3)
        assert gif.convert("RGB").getpixel((0, 0)) == (255, 255, 255)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policies gready", "did you mean 'greedy'"),
        ("--out film.mp4", "--out must name a .gif"),
        ("--fps 0", "--fps must be from"),
        ("--fps nan", "--fps must be from"),
        ("--steps 0", "steps"),
        ("--steps 5000", "over the limit"),
        pytest.param(
            "--config constellation --steps 1000", "over the limit", marks=pytest.mark.slow
        ),
        ("--set users.cuont=3", "did you mean"),
        (f"--policies {__name__}:broken_policy", "failed at seed 0, TTI 1: KeyError"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert watch.main(flags.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
