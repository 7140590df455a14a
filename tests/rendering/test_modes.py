"""The render modes, as Gymnasium and its users meet them."""

import copy
import os
import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from itntn_env import InputError, ITNTNEnv

NO_SCREEN = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "MPLBACKEND"}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a screen")


def run_python(code, prefix=(), **variables):
    command = [*prefix, sys.executable, "-W", "error::UserWarning", "-c", code]
    done = subprocess.run(command, env=NO_SCREEN | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_rgb_array_loads_matplotlib_only_to_render_and_leaves_the_backend_alone():
    code = """
import sys, gymnasium as gym
env = gym.make("itntn_env:ITNTN-v0", render_mode="rgb_array")
env.reset(seed=0)
env.step(env.action_space.sample())
assert "matplotlib" not in sys.modules and "PIL" not in sys.modules
frame = env.render()
assert (frame.shape, frame.dtype) == ((608, 880, 3), "uint8")
import matplotlib
assert matplotlib.get_backend() == "TkAgg" and "matplotlib.pyplot" not in sys.modules
"""
    run_python(code, MPLBACKEND="TkAgg")


@on_linux
@pytest.mark.parametrize("variables", [{}, {"MPLBACKEND": "TkAgg"}])
@pytest.mark.slow
def test_human_with_no_screen_says_so_once_and_goes_on(variables):
    code = """
from itntn_env import ITNTNEnv
env = ITNTNEnv("small", render_mode="human")
env.reset(seed=0)
env.step(env.action_space.sample())
assert env.render() is None
env.close()
"""
    (notice,) = run_python(code, **variables).stderr.splitlines()
    assert "no screen" in notice
    assert "rgb_array" in notice


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs a virtual screen")
@pytest.mark.slow
def test_human_shows_frames_in_a_window_until_it_is_closed():
    pytest.importorskip("tkinter")
    code = """
import copy
from matplotlib import pyplot
from itntn_env import ITNTNEnv
env, twin = (ITNTNEnv("small", render_mode=mode) for mode in ("human", "rgb_array"))
for each in (env, twin):
    each.reset(seed=0)
    each.step([5] * 6)
window = pyplot.gcf()
assert window.canvas.manager.window.winfo_viewable()
assert (window.axes[0].images[0].get_array() == twin.render()).all()
copy.deepcopy(env)
# What a click on the window's close button runs, in the middle of a frame's pause.
tk = window.canvas.manager.window
tk.after(1, lambda: tk.tk.call(tk.protocol("WM_DELETE_WINDOW")))
for _ in range(3):
    env.step([5] * 6)
assert not pyplot.get_fignums()
env.close()
"""
    assert run_python(code, prefix=["xvfb-run", "-a"], MPLBACKEND="TkAgg").stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_after_rendering_steps_and_renders_alike(clone):
    env = ITNTNEnv("small", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    kept = first.copy()
    twin = clone(env)
    assert env.step([4] * 6)[1] == twin.step([4] * 6)[1]
    np.testing.assert_array_equal(env.render(), twin.render())
    assert (env.render() != first).any()
    np.testing.assert_array_equal(first, kept)


@pytest.mark.slow
def test_the_vector_environment_renders_each_copy_as_the_single_one():
    settings = {"config": "small", "render_mode": "rgb_array"}
    vector, single = gym.make_vec("ITNTN-v0", 2, **settings), ITNTNEnv(**settings)
    vector.reset(seed=3)
    single.reset(seed=4)
    first, second = vector.render()
    np.testing.assert_array_equal(second, single.render())
    assert (first != second).any()


@pytest.mark.slow
def test_record_video_saves_a_frame_for_the_reset_and_each_tti(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("ITNTN-v0", overrides={"episode.steps": 4}, render_mode="rgb_array")
    with gym.wrappers.RecordVideo(env, tmp_path / "videos") as recorder:
        recorder.reset(seed=0)
        for _ in range(4):
            recorder.step(env.action_space.sample())
    with moviepy.VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        assert (clip.size, clip.n_frames) == ([880, 608], 5)


def test_an_unknown_mode_is_refused():
    with pytest.raises(InputError, match="did you mean 'rgb_array'"):
        ITNTNEnv(render_mode="rgbarray")
