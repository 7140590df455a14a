"""A frame, beside the problem and the outcome that it should show."""

import numpy as np
from matplotlib.lines import Line2D

import baselines
from itntn_env import ITNTNEnv
from itntn_env.rendering.dashboard import Dashboard
from itntn_env.rendering.layout import WIDE


class Scene:
    """Two TTIs of a policy, and the dashboard that drew the second. `play` goes on from there."""

    def __init__(self, overrides=None, config="paper", layout=WIDE, title="", ttis=2):
        self.env = env = ITNTNEnv(config, overrides)
        env.reset(seed=1)
        self.policy = baselines.make("rua")
        self.policy.reset(seed=1)
        self.infos = []
        self.dashboard = Dashboard(env.scenario, env.snapshot().network, title, layout)
        figure = self.dashboard.figure
        named = {axes.get_label(): axes for axes in figure.axes}
        names = ("map", "load", "metrics", "sky", "watts")
        self.map, self.load, self.metrics, self.sky, self.watts = map(named.get, names)
        self.layers = {each.get_gid(): each for axes in figure.axes for each in axes.get_children()}
        self.legend = [text.get_text() for text in figure.legends[0].texts]
        for _ in range(ttis):
            self.play()
        self.draw()

    def play(self, action=None):
        self.problem = self.env.problem
        action = self.policy(self.problem) if action is None else action
        self.outcome = self.problem.score(action)
        self.infos.append(self.env.follow(action)[-1])

    def draw(self):
        self.frame = self.dashboard.frame(self.env.snapshot())

    def points(self, name):
        layer = self.layers[name]
        return np.asarray(layer.get_xydata() if isinstance(layer, Line2D) else layer.get_offsets())

    def points_m(self, name):
        return self.points(name) * 1e3


def rows_of(axes):
    texts = [text.get_text().strip() for text in axes.texts]
    return list(zip(texts[::2], texts[1::2], strict=True))


def table_of(axes):
    return dict(rows_of(axes))
