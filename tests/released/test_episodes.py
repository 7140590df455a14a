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
    return storage.read_episodes()


def test_every_recording_is_played(recorded):
    assert recorded.keys() == EPISODES.keys()
    assert storage.read_json("scenarios.json").keys() == SCENARIOS.keys()


def test_the_recordings_stay_under_a_megabyte():
    assert sum(path.stat().st_size for path in storage.RECORDED.rglob("*") if path.is_file()) < 1e6


@pytest.mark.parametrize("case", EPISODES)
def test_a_seeded_episode_stays_the_same(recorded, case):
    played = EPISODES[case]()
    assert not recorded[case].keys() - played.keys()
    for name, then in recorded[case].items():
        now = played[name]
        assert (name, now.shape, _kind(now)) == (name, then.shape, _kind(then))
        if then.dtype.kind == "f":
            np.testing.assert_allclose(now, then, err_msg=name, **TOLERANCE)
        else:
            np.testing.assert_array_equal(now, then, err_msg=name)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_keeps_its_keys_and_fingerprint(name):
    then, now = storage.read_json("scenarios.json")[name], describe(name)
    assert _only_keys_of(then["keys"], now["keys"]) == then["keys"]
    assert now["fingerprint"] == then["fingerprint"]
    assert itntn_env.load_scenario(scenario(name).to_dict()).fingerprint() == then["fingerprint"]


def _kind(array):
    return array.dtype.kind.replace("u", "i")


def _only_keys_of(old, new):
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: _only_keys_of(old[key], new[key]) for key in old if key in new}
    return new
