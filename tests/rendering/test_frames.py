"""What a frame shows, checked against the outcome that the environment scored."""

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

import baselines
from itntn_env import ITNTNEnv
from itntn_env.rendering.dashboard import TALL, WIDE, Dashboard
from itntn_env.rendering.looks import SERVICE_LOOKS, TIER_LOOKS
from itntn_env.rendering.network_map import MAX_USERS_DRAWN
from itntn_env.rendering.view import View


class Scene:
    """Two TTIs of a policy, and the dashboard that drew the second."""

    def __init__(self, overrides=None, layout=WIDE, title=""):
        self.env = env = ITNTNEnv(overrides=overrides)
        env.reset(seed=1)
        policy = baselines.make("rua")
        policy.reset(seed=1)
        self.infos = []
        for _ in range(2):
            self.problem, action = env.problem, policy(env.problem)
            self.outcome = self.problem.score(action)
            self.infos.append(env.step(action)[-1])
        self.dashboard = Dashboard(env.scenario, env.snapshot().network, title, layout)
        self.frame = self.dashboard.frame(env.snapshot())
        self.map, self.load, self.metrics = self.dashboard.figure.axes
        self.layers_m = {line.get_gid(): line.get_xydata() * 1e3 for line in self.map.lines}


def table_of(axes):
    texts = [text.get_text().strip() for text in axes.texts]
    return dict(zip(texts[::2], texts[1::2], strict=True))


@pytest.fixture(scope="module")
def scene():
    return Scene()


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """125 sites and 816 users in a patch far off centre, under circles many times its size."""
    rng = np.random.default_rng(0)
    users = tmp_path_factory.mktemp("city") / "users.csv"
    np.savetxt(users, rng.uniform(600, 1600, (816, 2)), delimiter=",", header="x,y", comments="")
    overrides = {"users.count": 816, "users.positions": str(users), "tiers.mbs.radius_m": 150}
    return Scene(overrides | {"tiers.mbs.positions_m": rng.uniform(600, 1600, (125, 2)).tolist()})


def test_users_are_drawn_where_they_were_scored_by_service_and_fate(scene):
    served = scene.outcome.served_by > 0
    assert 0 < served.sum() < 80
    for service, look in enumerate(SERVICE_LOOKS):
        for fate, users in (("served", served), ("unserved", ~served)):
            expected = scene.problem.user_positions_m[users & (scene.problem.service == service)]
            np.testing.assert_allclose(scene.layers_m[f"{fate} {look.name}"], expected)


def test_links_join_each_served_user_to_its_node(scene):
    for tier, look in enumerate(TIER_LOOKS):
        nodes = np.flatnonzero(scene.problem.tier == tier) + 1
        users = np.isin(scene.outcome.served_by, nodes)
        links = scene.layers_m[f"links {look.name}"].reshape(-1, 3, 2)
        markers = scene.layers_m[f"nodes {look.name}"]
        np.testing.assert_allclose(links[:, 0], scene.problem.user_positions_m[users])
        np.testing.assert_allclose(links[:, 1], markers[scene.outcome.served_by[users] - nodes[0]])


def test_handoffs_are_ringed(scene):
    assert scene.outcome.handoff.any()
    expected = scene.problem.user_positions_m[scene.outcome.handoff]
    np.testing.assert_allclose(scene.layers_m["handoffs"], expected)


def test_coverage_is_true_and_nodes_over_one_spot_are_parted(scene):
    radii_km = [circles.get_widths() / 2 for circles in scene.map.collections]
    np.testing.assert_allclose(np.concatenate(radii_km), [1, 1, 2, 3, 5])
    np.testing.assert_allclose(scene.layers_m["nodes Macro"], [[1800, 0], [-1800, 0]], atol=1e-9)
    aloft = {tuple(scene.layers_m[f"nodes {look.name}"][0].round()) for look in TIER_LOOKS[1:]}
    assert len(aloft) == 3


def test_panels_give_each_nodes_bbus_and_the_running_means(scene):
    used = np.bincount(scene.outcome.served_by, scene.outcome.bbus)[1:].astype(int)
    assert list(table_of(scene.load)) == ["Macro 1", "Macro 2", "LAP", "HAP", "Satellite"]
    expected = [f"{n}/{all_}" for n, all_ in zip(used, [10, 10, 10, 20, 20], strict=True)]
    assert list(table_of(scene.load).values()) == expected
    first, second = scene.infos
    metrics = table_of(scene.metrics)
    assert metrics["Reward per TTI"] == f"{(first['reward'] + second['reward']) / 2:.4g}"
    assert metrics["Handoff probability"] == f"{second['handoff_probability']:.1%}"


def test_a_tier_or_service_that_is_missing_is_left_out():
    shares = {"services.ldhmc.share": 0, "services.fembb.share": 0.7}
    scene = Scene({"users.count": 1, "tiers.mbs.count": 0, "area.user_radius_m": 0} | shares)
    assert list(table_of(scene.load)) == ["LAP", "HAP", "Satellite"]
    assert table_of(scene.metrics)["Handoff probability"] == "–"


def test_a_city_fills_the_map_and_its_sites_share_a_row(city):
    left_km, right_km = city.map.get_xlim()
    assert 0.4 < left_km < 0.6 < 1.6 < right_km < 1.8
    assert list(table_of(city.load)) == ["Macro ×125", "LAP", "HAP", "Satellite"]
    on_macro = (city.outcome.served_by > 0) & (city.outcome.served_by <= 125)
    track, bar = city.load.patches[:2]
    x, y = bar.get_xy().T
    area = abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
    filled = area / (track.get_width() * track.get_height())
    assert filled == pytest.approx(city.outcome.bbus[on_macro].sum() / 1250)


def test_a_crowd_is_thinned_and_the_map_says_so():
    scene = Scene({"users.count": 100_000})
    served = np.count_nonzero(scene.outcome.served_by)

    def drawn(fate):
        return sum(len(scene.layers_m[f"{fate} {look.name}"]) for look in SERVICE_LOOKS)

    assert (drawn("served"), drawn("unserved")) == (served, MAX_USERS_DRAWN)
    notes = [text.get_text() for text in scene.map.texts]
    assert f"{served + MAX_USERS_DRAWN:,} of 100,000 users shown" in notes


def test_the_view_widens_for_a_crowd_but_not_for_a_stray():
    view, positions_m = View(0, 0, 100), np.zeros((100, 2))
    positions_m[0] = 5000
    assert view.holding(positions_m) == view
    positions_m[:20] = 5000
    assert view.holding(positions_m).contains(positions_m).all()


def test_a_frame_does_not_depend_on_earlier_episodes_or_the_users_style():
    overrides = {"episode.tti_s": 30, "area.user_radius_m": 500}  # the view has to widen
    fresh, used = (ITNTNEnv("paper", overrides, "rgb_array") for _ in range(2))
    used.reset(seed=0)
    for _ in range(3):
        used.step(np.full(80, 5))
        used.render()
    fresh.reset(seed=1)
    used.reset(seed=1)
    with matplotlib.rc_context({"text.color": "w", "figure.facecolor": "k", "font.size": 30}):
        np.testing.assert_array_equal(fresh.render(), used.render())


@pytest.mark.parametrize("layout", [WIDE, TALL])
def test_no_text_overlaps_or_leaves_the_frame(layout):
    title = r"$\notmaths{$ my_package.policies:a_policy_with_a_long_name"
    scene = Scene({"tiers.mbs.count": 6, "episode.steps": 1000}, layout, title)
    figure = scene.dashboard.figure
    texts = [text for axes in figure.axes for text in axes.get_children() if isinstance(text, Text)]
    texts += [*figure.legends[0].texts, scene.map.xaxis.label, scene.map.yaxis.label]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert len(boxes) > 40
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
