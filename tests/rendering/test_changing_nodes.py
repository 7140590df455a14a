"""Nodes that fail, sleep, fly and recharge, checked against the problem that was scored."""

import itertools

import numpy as np
import pytest
from PIL import Image

from baselines import watch
from itntn_env import ControlEnv, ControlVectorEnv, Decision, ITNTNEnv
from itntn_env.parallel_env import node_env
from itntn_env.rendering.sky_plot import sky_points
from tests.rendering.scenes import Scene, table_of

CONTROL = {"sleep": True, "min_share": 0.25}
EVERYTHING = {
    "users.crowds": {"count": 3, "share": 0.6, "spread_m": 100},
    "tiers.lap.flight": {"max_speed_mps": 15, "battery": {"capacity_wh": 20, "recharge_s": 30}},
    "tiers.leo.power_control": CONTROL,
    "outages": [{"tier": "leo", "nodes": [2], "start_s": 0}],
}


def fly_east(problem):
    return Decision(velocity_mps=np.tile([10.0, 0, 0], (problem.nodes, 1)))


def notes_of(scene):
    return [text.get_text() for text in scene.map.texts if text.get_text()]


def pixels_at(scene, position_m):
    x, y = scene.map.transData.transform(np.divide(position_m[:2], 1e3)).round().astype(int)
    return scene.frame[::-1][y - 2 : y + 3, x - 2 : x + 3]


def test_a_station_that_is_down_is_marked_and_has_no_cell_until_it_is_mended():
    outage = {"tier": "mbs", "nodes": [1], "start_s": 10, "duration_s": 10}
    scene = Scene({"episode.tti_s": 10, "outages": [outage]}, "physical")
    sites_m = scene.problem.node_positions_m[:2, :2]
    np.testing.assert_allclose(scene.points_m("down mbs"), sites_m[:1])
    np.testing.assert_allclose(scene.points_m("coverage mbs"), sites_m[1:], atol=1e-3)
    assert table_of(scene.load)["Macro 1"] == "down"
    assert "Down" in scene.legend
    assert not {"Asleep", "Trail", "Base"} & set(scene.legend)
    assert scene.watts is None
    on_its_edge_m = sites_m[0] + (0, 1000)
    without_cell = pixels_at(scene, on_its_edge_m)

    scene.play()
    scene.draw()
    assert len(scene.points("down mbs")) == 0
    assert len(scene.points("coverage mbs")) == 2
    assert (pixels_at(scene, on_its_edge_m)[..., 0] < 100).any()
    assert (without_cell == 255).all()


def test_the_numbers_of_close_drones_stand_apart():
    scene = Scene({"tiers.lap.ring_radius_m": 20}, "carnival")
    numbers = [text for text in scene.map.texts if text.get_text().isdigit()]
    boxes = [text.get_window_extent() for text in numbers]
    assert len(boxes) == 4
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.slow
def test_sleep_reduced_power_the_watts_and_the_hour_are_shown():
    overrides = {"tiers.micro.power_control": CONTROL, "episode.start_hour": 23.95}
    scene = Scene(overrides, "sleep", ttis=0)
    scene.play(Decision(power_share=[1, 0, 0.5] + [1] * 10))  # the HAP comes first
    scene.draw()
    assert len(scene.points("asleep micro")) == 0  # not until the next TTI
    scene.play(Decision())
    scene.draw()
    cells_m = scene.problem.node_positions_m[1:, :2]
    np.testing.assert_allclose(scene.points_m("asleep micro"), cells_m[:1])
    np.testing.assert_allclose(scene.points_m("reduced micro"), cells_m[1:2])
    np.testing.assert_allclose(scene.points_m("coverage micro"), cells_m[1:])
    asleep, halved, full = scene.layers["nodes micro"].get_facecolors()[:3].sum(axis=1)
    assert 4 == asleep > halved > full
    assert {"00:02, TTI 2 of 288", "1", "2 at 50%", "3"} < set(notes_of(scene))
    assert {"Asleep", "Reduced power"} < set(scene.legend)
    assert table_of(scene.load)["micro 1"] == "asleep"

    bbus = np.bincount(scene.outcome.served_by, scene.outcome.bbus, 14)[2:]
    watts = 78 + 11 * 112 + 2.6 * 12.6 * (bbus.sum() - bbus[1] / 2) / 24
    assert table_of(scene.watts) == {"micro ×12": f"{watts:,.0f} W"}
    so_far = table_of(scene.metrics)
    assert (so_far["Switches"], so_far["Nodes on the air"]) == ("1", "12.5")


def test_a_drone_takes_its_cell_along_and_leaves_a_trail():
    scene = Scene(config="carnival", ttis=0)
    starts_m = scene.env.problem.node_positions_m[1:5, :2]
    for _ in range(3):
        scene.play(fly_east(scene.env.problem))
    scene.draw()
    paths_m = starts_m[:, None] + [[0, 0], [100, 0], [200, 0]]
    np.testing.assert_allclose(np.multiply(scene.layers["trails"].get_segments(), 1e3), paths_m)
    for layer in ("nodes lap", "coverage lap"):
        np.testing.assert_allclose(scene.points_m(layer), paths_m[:, -1], atol=1e-3)
    assert table_of(scene.watts) == {"LAP ×4": "504 W"}  # 126 W each at 10 m/s
    assert "TTI 3 of 120" in notes_of(scene)


def test_a_drone_that_recharges_is_at_its_base_with_its_charge_and_no_cell():
    battery = {"start_share": [1, 1, 1, 0.15], "base_m": [1700, 0]}
    scene = Scene({"tiers.lap.flight.battery": battery, "area.user_radius_m": 500}, "disaster")
    for _ in range(16):
        scene.play()
    scene.draw()
    assert scene.points_m("away lap").tolist() == scene.points_m("bases").tolist() == [[1700, 0]]
    assert len(scene.points("coverage lap")) == 3
    assert table_of(scene.load)["LAP 4"] == "away"
    assert scene.map.get_xlim()[1] > 1.7
    charges, whole = (np.diff(scene.points(name)[:, 0])[::3] for name in ("charges", "batteries"))
    np.testing.assert_allclose(charges / whole, scene.problem.battery_share[3:7])
    assert {"Away to recharge", "Charge", "Base", "Trail"} < set(scene.legend)


@pytest.mark.slow
def test_satellites_that_are_off_the_air_are_marked_in_the_sky_and_leave_no_beam():
    scene = Scene(EVERYTHING, "integrated", ttis=1)
    assert len(scene.points("coverage leo")) == 1
    for _ in range(2):
        scene.play(Decision(power_share=np.zeros(scene.problem.nodes)))
    scene.draw()
    in_sky = sky_points(scene.problem.node_positions_m[-4:])
    np.testing.assert_allclose(scene.points("down in orbit"), in_sky[[1]])
    np.testing.assert_allclose(scene.points("asleep in orbit"), in_sky[[0, 2, 3]])
    assert len(scene.points("coverage leo")) == 0


@pytest.mark.slow
def test_every_view_draws_the_same_frame():
    arguments = {"config": "disaster", "render_mode": "rgb_array"}
    plain, control, agents = ITNTNEnv(**arguments), ControlEnv(**arguments), node_env(**arguments)
    vector = ControlVectorEnv(1, **arguments)
    for env in (plain, control, agents, vector):
        env.reset(seed=3)
    for _ in range(2):
        plain.follow(Decision(velocity_mps=np.tile([7.5, 0, 0], (8, 1))))
        control.step(np.tile([0.5, 0], 4))
        agents.step(dict.fromkeys(agents.agents, np.array([0.5, 0])))
        vector.step(np.tile([0.5, 0], (1, 4)))
    expected = plain.render()
    for frame in (control.render(), agents.render(), vector.render()[0]):
        np.testing.assert_array_equal(frame, expected)


@pytest.mark.slow
def test_a_policy_that_flies_can_be_watched(tmp_path, monkeypatch):
    shown, frame = [], watch.Dashboard.frame

    def spy(dashboard, snapshot):
        shown.append(snapshot.node_positions_m[1, 0])
        return frame(dashboard, snapshot)

    monkeypatch.setattr(watch.Dashboard, "frame", spy)
    out = tmp_path / "flight.gif"
    flags = f"--config carnival --policies greedy {__name__}:fly_east --steps 2 --out {out}"
    assert watch.main(flags.split()) == 0
    assert shown == pytest.approx([500, 500, 500, 600])
    with Image.open(out) as gif:
        assert gif.n_frames == 2
