import itertools

import numpy as np
import pytest

import baselines
from baselines.optimization.episode_program import episode_program
from baselines.optimization.handoff_dp import known_worth
from baselines.optimization.solvers import Solver
from itntn_env import InputError, ITNTNEnv, load_scenario

# Two users who cross cells within a few TTIs, and often cannot both fit on a node.
TINY = {
    "users.count": 2,
    "episode": {"steps": 4, "tti_s": 12},
    "area.boundary_radius_m": 3500,
    "tiers.mbs.count": 0,
    **{f"tiers.{tier}.bbus": bbus for tier, bbus in (("lap", 3), ("hap", 2), ("leo", 6))},
}
CROWDED = {"episode": {"steps": 12, "tti_s": 5}, "users.count": 12, "tiers.hap.bbus": 8}
HALF_STATIC = {"services.ldhmc.share": 0.5, "services.fembb.share": 0.5}


def foresee(env, seed):
    env.reset(seed=seed)
    problems = []
    for _ in range(env.scenario.episode.steps):
        problems.append(env.problem)
        env.step(np.zeros(env.problem.users, int))
    return problems


def play(env, seed, policy):
    env.reset(seed=seed)
    return sum(env.step(policy(env.problem))[1] for _ in range(env.scenario.episode.steps))


def plan_and_play(env, seed, **parameters):
    planner = baselines.make("clairvoyant", **parameters)
    actions = planner.plan(foresee(env, seed))
    return play(env, seed, lambda problem: actions[problem.tti]), planner.diagnostics


def brute_force(problems):
    """The best return over every series of feasible actions."""
    first = problems[0]
    choices = []
    for problem in problems:
        actions = itertools.product(range(first.nodes + 1), repeat=first.users)
        outcomes = {tuple(o.served_by): o.reward for o in map(problem.score, actions)}
        choices.append(outcomes.items())

    def episode_return(series):
        total = sum(reward for _, reward in series)
        for user in np.flatnonzero(first.mobile):
            nodes = [served_by[user] for served_by, _ in series if served_by[user]]
            total -= first.handoff_penalty * sum(a != b for a, b in itertools.pairwise(nodes))
        return total

    return max(map(episode_return, itertools.product(*choices)))


@pytest.mark.parametrize("penalty", [0, 0.1, 0.4, 0.87])
@pytest.mark.parametrize("users", [{}, HALF_STATIC | {"services.fembb.min_rate_bps": 5e6}])
def test_equals_brute_force(penalty, users):
    env = ITNTNEnv("vehicles", TINY | users | {"reward.handoff_penalty": penalty})
    for seed in range(8):
        problems = foresee(env, seed)
        best = brute_force(problems)
        earned, told = plan_and_play(env, seed)
        assert earned == pytest.approx(best)
        assert told["optimal"]
        assert told["bound"] == pytest.approx(best)

        # Prices alone often settle so small a case, so the program is also solved by itself.
        listed = np.stack([problem.eligible for problem in problems])
        program = episode_program(problems, listed, penalty * problems[0].mobile)
        for solver in ("auto", "highs"):
            solution = Solver(solver, None, 0).solve(program)
            assert program.objective @ solution.x == pytest.approx(best, abs=1e-6)


def test_first_service_is_free_and_a_pause_keeps_the_last_node():
    never = -np.inf
    gain = np.array([[[1.0, never]], [[never, never]], [[never, 2.0]]])
    assert known_worth(gain, np.array([0.25]))[0, 0].tolist() == [2.75, 2.75, 2.5]
    assert known_worth(gain, np.array([1.5]))[0, 0].tolist() == [2.0, 1.5, 2.0]


@pytest.mark.parametrize("users", [{}, HALF_STATIC])
def test_no_policy_earns_more(users):
    env = ITNTNEnv("vehicles", CROWDED | users)
    for seed in range(3):
        ceiling, told = plan_and_play(env, seed)
        assert told["optimal"]
        farsighted = ("lookahead", "lookahead:horizon=20", "agent-vehicles")
        for name in ("ilp", "price", "greedy", "rua", "hysteresis", *farsighted):
            policy = baselines.make(name)
            policy.reset(seed=seed)
            assert play(env, seed, policy) <= ceiling + 1e-6


def test_with_no_penalty_it_ties_ilp():
    env = ITNTNEnv("vehicles", CROWDED | {"reward.handoff_penalty": 0})
    assert plan_and_play(env, 0)[0] == pytest.approx(play(env, 0, baselines.make("ilp")))


@pytest.mark.parametrize("stop", [{"time_limit_s": 1e-9}, {"gap": 0.2}])
def test_stopped_early_it_has_a_plan_and_a_true_bound(stop):
    env = ITNTNEnv("vehicles", CROWDED)
    best, _ = plan_and_play(env, 0)
    earned, told = plan_and_play(env, 0, **stop)
    assert not told["optimal"]
    assert 0.9 * best < earned <= best + 1e-6 < told["bound"]
    assert told["gap"] == pytest.approx(1 - earned / told["bound"])


def test_an_episode_with_nothing_to_earn():
    env = ITNTNEnv("vehicles", TINY | {"services.ldhmc.min_rate_bps": 1e12})
    assert plan_and_play(env, 0) == (0, {"optimal": True, "bound": 0, "gap": 0})


def test_refuses_problems_that_hold_a_penalty():
    env = ITNTNEnv("vehicles")
    env.reset(seed=0)
    env.step(baselines.make("greedy")(env.problem))
    with pytest.raises(InputError, match="nobody was served"):
        baselines.make("clairvoyant").plan([env.problem])


def test_refuses_an_episode_past_its_limit():
    planner = baselines.make("clairvoyant")
    planner.check_scenario(load_scenario("vehicles"))
    with pytest.raises(InputError, match="70,000,000 links"):
        planner.check_scenario(load_scenario("vehicles", {"users.count": 100_000}))
