"""Users who are drawn in proportion to a column, as from a population grid."""

import json

import gymnasium as gym
import numpy as np
import pytest

from itntn_env import InputError, ITNTNEnv, load_scenario

GRID = "x,y,Z\n0,0,1\n100,0,3\n0,100,0\n100,100,0.5\n"


def geojson(*weights):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [100 * (n % 2), 100 * (n // 2)]},
            "properties": {"Z": weight},
        }
        for n, weight in enumerate(weights)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.fixture
def load(tmp_path):
    def load(text, users=4, **keys):
        (tmp_path / "grid").write_text(text)
        positions = {"file": tmp_path / "grid", "units": "metres", **keys}
        return load_scenario("paper", {"users": {"count": users, "positions": positions}})

    return load


def test_points_are_drawn_in_proportion_and_with_replacement(load):
    env = ITNTNEnv(load(GRID + "9000,0,50\n", users=4500, weight="Z"))
    env.reset(seed=0)
    cells = (env.user_positions_m / 100 @ [1, 2]).astype(int)
    # The counts' standard deviations are at most 32.
    np.testing.assert_allclose(np.bincount(cells), [1000, 3000, 0, 500], atol=100)
    assert 2 not in cells


def test_the_vector_environment_draws_the_same_users(load):
    scenario = load(GRID, users=30, weight="Z")
    envs = gym.make_vec("itntn_env:ITNTN-v0", num_envs=2, config=scenario)
    np.testing.assert_array_equal(envs.reset(seed=3)[0][1], ITNTNEnv(scenario).reset(seed=4)[0])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (GRID, {"weight": 3}),
        (GRID.replace(",", ";").replace(".", ","), {"weight": "z"}),
        (GRID.partition("\n")[2], {"weight": 3, "columns": {"x": 1, "y": 2}}),
        (GRID + ",,\nNA,NA,NA\n", {"weight": "Z"}),
        (geojson(1e307, 3e307, 0, "5e306"), {"weight": "Z"}),
    ],
)
def test_weights_as_people_save_them(load, text, keys):
    assert load(text, **keys).placement.user_weights == pytest.approx([1 / 3, 1, 0, 1 / 6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace(",3", ",-3"), "line 3: .*'-3' is not a number of 0 or more"),
        (GRID.replace(",3", ","), "line 3"),
        (GRID.replace(",3", ",many"), "line 3: .*'many'"),
        (GRID.replace(",3", ",inf"), "line 3: .*'inf'"),
        (GRID.replace("Z", "people"), "no column is named 'Z'"),
        ("x,y,Z\n0,0,0\n", "0 for every point"),
        ("x,y,Z\n0,0,0\n9000,0,5\n", "0 for every point in the area"),
        (geojson(1, None), r"property 'Z' at \[100, 0]"),
        (geojson(1, True), r"property 'Z' at \[100, 0]"),
        (geojson(1).replace("Z", "people"), "property 'Z'"),
    ],
)
def test_bad_weights_name_the_key(load, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(text, weight="Z")
    assert "users.positions.weight" in str(refusal.value)


def test_sites_have_no_weight():
    with pytest.raises(InputError, match=r"tiers\.mbs\.sites\.weight: unknown key"):
        load_scenario("paper", {"tiers.mbs.sites": {"file": "sites.csv", "weight": "Z"}})


def test_the_fingerprint_follows_the_weights(load):
    scenario = load(GRID, weight="Z")
    assert load_scenario(scenario.to_dict()).fingerprint() == scenario.fingerprint()
    assert load(GRID.replace(",3", ",3.00001"), weight="Z").fingerprint() != scenario.fingerprint()


def test_a_narrower_area_keeps_each_points_weight_and_needs_no_file(load, tmp_path):
    scenario = load("x,y,Z\n9000,0,8\n4000,0,4\n0,0,2\n100,0,1\n", weight="Z")
    (tmp_path / "grid").unlink()
    narrower = load_scenario(scenario, {"area.boundary_radius_m": 3500})
    assert narrower.placement.user_weights.tolist() == [1, 0.5]
    assert scenario.placement.user_weights.tolist() == [1, 0.5, 0.25]


@pytest.mark.parametrize(
    ("text", "keys", "is_noticed"),
    [
        (GRID, {}, True),
        (geojson(1, 2, 3, 4), {}, True),
        ("x,y,pop_2020\n1,2,3\n", {}, True),
        (GRID, {"weight": "Z"}, False),
        (GRID.replace("Z", "id"), {}, False),
        ("x,y,z,country\n1,2,3,AT\n4,5,6,AT\n", {}, False),
    ],
)
def test_weights_that_go_unused_get_a_notice(load, caplog, text, keys, is_noticed):
    load(text, users=1, **keys)
    assert ("users.positions.weight" in caplog.text) == is_noticed
