"""The model again in plain NumPy, straight from the paper's equations, to test the kernels by."""

import itertools

import numpy as np

import itntn_env

CALM = {
    "channel.fading": "none",
    "tiers.mbs.path_loss.shadowing_db": 0,
    "tiers.leo.path_loss.shadowing_db": 0,
}


def path_loss_db(tier, ground_m):
    model, h, f = tier.path_loss, tier.height_m, tier.carrier_hz / 1e6
    d = np.hypot(ground_m, h)
    if model.model == "macro":
        return 40 * (1 - 0.004 * h) * np.log10(d / 1000) - 18 * np.log10(h) + 21 * np.log10(f) + 80
    free_space = 20 * np.log10(d) + 20 * np.log10(f) - 27.55
    if model.model == "satellite":
        extras = (model.clutter_db, model.gas_db, model.scintillation_db, model.entry_db)
        return free_space + sum(extras)
    theta = np.degrees(np.arctan2(h, ground_m))
    p = 1 / (1 + model.a * np.exp(-model.b * (theta - model.a)))
    return free_space + p * model.los_db + (1 - p) * model.nlos_db


def noise_mw(scenario, tier):
    noise = scenario.channel.noise
    if noise.model == "fixed":
        return 10 ** (noise.power_dbm / 10)
    return 10 ** ((noise.density_dbm_per_hz + noise.figure_db) / 10) * tier.bbu_hz


def power_mw(tier, ground_m):
    gain_db = tier.antenna_gain_dbi - path_loss_db(tier, ground_m)
    return 1000 * tier.power_w / tier.bbus * 10 ** (gain_db / 10)


def calm(scenario):
    """The scenario with no shadowing or fading on any tier."""
    flat = {f"tiers.{name}.path_loss.shadowing_db": 0 for name in scenario.tier_names}
    return itntn_env.load_scenario(scenario, flat | {"channel.fading": "none"})


def calm_links(scenario, problem):
    """A problem's link arrays with no shadowing or fading, from its positions and services."""
    names, tiers, channels = [], [], []
    for name, tier in scenario.tiers:
        for index in range(len(scenario.ground_positions_m(name))):
            names.append(name)
            tiers.append(tier)
            channels.append((tier.spectrum or name, index % tier.reuse))
    services = [service for _, service in scenario.services]
    offsets_m = problem.user_positions_m[:, None] - problem.node_positions_m[:, :2]
    ground_m = np.linalg.norm(offsets_m, axis=-1)
    scale = scenario.reward.rate_scale_bps
    if scale == "auto":
        scale = max(t.bbu_hz * np.log2(1 + power_mw(t, 0) / noise_mw(scenario, t)) for t in tiers)
    links = []
    for user, node in np.ndindex(ground_m.shape):
        tier, service = tiers[node], services[problem.service[user]]
        others = [n for n in range(len(tiers)) if n != node and channels[n] == channels[node]]
        interference = sum(power_mw(tiers[n], ground_m[user, n]) for n in others)
        sinr = power_mw(tier, ground_m[user, node]) / (noise_mw(scenario, tier) + interference)
        rate = tier.bbu_hz * np.log1p(sinr) / np.log(2)
        bbus = min(np.ceil(service.min_rate_bps / rate), tier.bbus + 1)
        eligible = (
            problem.asking[user]
            and ground_m[user, node] <= tier.radius_m
            and names[node] not in service.barred_tiers
            and bbus <= tier.bbus
        )
        radius_term = tier.radius_m / max(t.radius_m for t in tiers)
        radius_term *= bbus if scenario.reward.radius_term == "per_bbu" else 1
        value = service.alpha * bbus * rate / scale + (1 - service.alpha) * radius_term
        if scenario.reward.link_value.model == "demand":
            value = service.min_rate_bps / scale
        can_hand_off = service.mobile or scenario.has_calls
        handoff = can_hand_off and problem.last_node[user] not in (0, node + 1)
        value = service.priority * value - scenario.reward.handoff_penalty * handoff
        value += service.drop_penalty * problem.ongoing[user]
        links.append((10 * np.log10(sinr), rate, bbus, eligible, value * eligible))
    columns = np.array(links).T.reshape(5, *ground_m.shape)
    fields = ("sinr_db", "rate_per_bbu_bps", "bbus_needed", "eligible", "value")
    return dict(zip(fields, columns, strict=True))


def serve(problem, action):
    """Algorithm 2."""
    free, served_by = problem.capacity.tolist(), []
    for user, choice in enumerate(action):
        node = choice - 1
        fits = choice and problem.eligible[user, node]
        if fits and problem.bbus_needed[user, node] <= free[node]:
            free[node] -= problem.bbus_needed[user, node]
            served_by.append(choice)
        else:
            served_by.append(0)
    return np.array(served_by)


def best_reward(problem):
    """The optimum by brute force, over every assignment that keeps within the BBUs."""
    options = [[0, *(np.flatnonzero(row) + 1)] for row in problem.eligible]
    actions = np.array(list(itertools.product(*options)))
    taken = actions[..., None] == np.arange(1, problem.nodes + 1)
    feasible = ((taken * problem.bbus_needed).sum(axis=1) <= problem.capacity).all(axis=1)
    return (taken * problem.value).sum(axis=(1, 2))[feasible].max() + problem.reward_offset


def problems(config="paper", overrides=None, *, seeds=(0,), steps=1):
    """The problems met while acting at random."""
    env = itntn_env.ITNTNEnv(config, overrides)
    for seed in seeds:
        env.reset(seed=seed)
        env.action_space.seed(seed)
        for _ in range(steps):
            yield env.problem
            env.step(env.action_space.sample())


@itntn_env.register_mobility("pinned")
class Pinned:
    """Holds the mobile users at given places."""

    def __init__(self, positions_m):
        self.positions_m = positions_m

    def reset(self, positions_m, rng):
        return self.positions_m

    def step(self, positions_m, tti_s, rng):
        return positions_m


def lone_user(position_m, service="fembb", overrides=None, config="paper"):
    """The problem of one user at a known place."""
    shares = {f"services.{name}.share": int(name == service) for name in itntn_env.SERVICES}
    pinned = {
        "users.count": 1,
        f"services.{service}.mobile": True,
        "channel.fading": "none",
        "mobility": {"model": "pinned", "positions_m": [position_m]},
    }
    return next(problems(config, shares | pinned | (overrides or {})))
