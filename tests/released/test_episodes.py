"""The environments as released. A change that fails here alters users' results: it needs a new -vN.

Only what was recorded is compared, so new keys and fields may stand beside the old.
"""

import numpy as np
import pytest

import itntn_env
from tests.released import storage
from tests.released.episodes import EPISODES
from tests.released.scenarios import SCENARIOS, describe, scenario

# Processors round differently in the last digits, and an observation has only seven.
TOLERANCE = {"rtol": 2e-6, "atol": 1e-6}


@pytest.fixture(scope="module")
def recorded():
    return {release: storage.read_episodes(release) for release in storage.RECORDED}


@pytest.mark.parametrize("release", storage.RECORDED)
def test_every_recording_is_played(recorded, release):
    assert recorded[release].keys() == EPISODES[release].keys()
    assert storage.read_json(release, "scenarios.json").keys() == SCENARIOS[release].keys()


@pytest.mark.parametrize("release", storage.RECORDED)
def test_the_recordings_stay_small(release):
    files = [path for path in storage.RECORDED[release].rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 1.5e6


@pytest.mark.parametrize(("release", "case"), storage.of_each_release(EPISODES))
def test_a_seeded_episode_stays_the_same(recorded, release, case):
    played = EPISODES[release][case]()
    assert not recorded[release][case].keys() - played.keys()
    for name, then in recorded[release][case].items():
        now = played[name]
        assert (name, now.shape, _kind(now)) == (name, then.shape, _kind(then))
        if then.dtype.kind == "f":
            np.testing.assert_allclose(now, then, err_msg=name, **TOLERANCE)
        else:
            np.testing.assert_array_equal(now, then, err_msg=name)


@pytest.mark.parametrize(("release", "name"), storage.of_each_release(SCENARIOS))
def test_a_scenario_keeps_its_keys_and_fingerprint(release, name):
    then, now = storage.read_json(release, "scenarios.json")[name], describe(release, name)
    assert _only_keys_of(then, now) == then
    assert itntn_env.load_scenario(scenario(name).to_dict()).fingerprint() == then["fingerprint"]


def _kind(array):
    return array.dtype.kind.replace("u", "i")


def _only_keys_of(old, new):
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: _only_keys_of(old[key], new[key]) for key in old if key in new}
    return new
