"""Agents that fly nodes and set their power, as in ``ITNTN-Control-v0``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.layout import CONTROL
from itntn_env import Decision, ITNTNEnv, Problem, Scenario, observe_nodes
from itntn_env.arrays import Integers, Observations
from itntn_env.control_actions import control_actions
from itntn_env.decision import reset_policy
from itntn_env.errors import PolicyError
from itntn_env.simulation.kernels.types import POWER


class ControlAgent(Agent):
    """It sees only `observe_nodes`, and answers with a `Decision`."""

    view = CONTROL
    actions = "continuous"  # as the environment's argument
    association: Callable[[Problem], Any] | None = None  # likewise
    _fitted_to: object = None

    def __call__(self, problem: Problem) -> Decision:
        if problem.node_specs is not self._fitted_to:
            self.fit(problem)
            self._fitted_to = problem.node_specs
        action, association = self.act(observe_nodes(problem))
        if self.association is not None:
            association = problem.association_of(self.association(problem))
        commands = self.decoder.commands(action)
        shares = np.where(problem.can_set_power, commands[:, POWER], 1.0)
        return Decision(association, commands[:, :POWER], shares)

    def fit(self, problem: Problem) -> None:
        """Get ready for this problem's scenario, or refuse it."""
        if not problem.has_controls:
            raise PolicyError(
                "this agent flies nodes or sets their power, and no node of the scenario can do "
                "either: try it on carnival or sleep"
            )
        self.decoder = control_actions(self.actions, problem)

    def act(self, observation: Observations) -> tuple[Any, Integers | None]:
        """The action over the nodes, and the association if the agent chooses that too."""
        raise NotImplementedError

    def reset(self, seed: int | None = None) -> None:
        if self.association is not None and seed is not None:
            reset_policy(self.association, seed)

    def check_scenario(self, scenario: Scenario) -> None:
        env = ITNTNEnv(scenario)
        env.reset(seed=0)
        self.fit(env.problem)
        self._fitted_to = None
        if check := getattr(self.association, "check_scenario", None):
            check(scenario)
