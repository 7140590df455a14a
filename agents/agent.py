"""Trained networks as policies. They run on NumPy alone."""

from typing import ClassVar

import numpy as np

from agents.networks import sequential, shared
from agents.networks.backend import ILLEGAL, Array, Backend, Weights
from agents.networks.links import eligible_links
from itntn_env import Problem, Scenario, observation_views, observe
from itntn_env.arrays import Integers
from itntn_env.errors import PolicyError
from itntn_env.observation import is_extended, observation_size
from itntn_env.turns import Turns, turn_size


class Agent:
    """A deterministic policy that sees only the observation.

    Args:
        weights: The network's arrays, by name.
        users, nodes: The sizes of the scenario that it was trained on.
    """

    network: ClassVar[str]  # its name in a saved agent, and in `agents.storage.NETWORKS`
    fixed_sizes: ClassVar[tuple[str, ...]] = ()  # which of "users" and "nodes" must not change

    def __init__(self, weights: Weights, users: int, nodes: int) -> None:
        self.net = Backend(weights)
        self.sizes = {"users": users, "nodes": nodes}

    def __call__(self, problem: Problem) -> Integers:
        self._check_sizes(is_extended(problem), users=problem.users, nodes=problem.nodes)
        return self.decide(problem)

    def decide(self, problem: Problem) -> Integers:
        raise NotImplementedError

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. No agent draws random numbers."""

    def check_scenario(self, scenario: Scenario) -> None:
        extended = scenario.has_calls or scenario.has_orbits
        self._check_sizes(extended, users=scenario.users.count, nodes=scenario.node_count)

    @property
    def inputs(self) -> int:
        """How many of the observation's numbers a network of fixed size reads, or else 0.

        One that was trained without the block for orbits and calls stops short of that block.
        """
        return self.net.weights["0.weight"].shape[1] if self.fixed_sizes else 0

    def _plain_size(self, users: int, nodes: int) -> int:
        return observation_size(users, nodes)

    def _check_sizes(self, extended: bool, **sizes: int) -> None:
        for name in self.fixed_sizes:
            if sizes[name] != self.sizes[name]:
                raise PolicyError(
                    f"this agent's network is built for {self.sizes[name]} {name}, and the "
                    f"scenario has {sizes[name]}; only the shared and bidding policies run on "
                    "any size"
                )
        if not extended and self.inputs > self._plain_size(**sizes):
            raise PolicyError(
                "this agent's network is built for the longer observation of a scenario with "
                "orbits or calls, and this scenario has neither"
            )


class SharedAgent(Agent):
    network = "shared"

    def decide(self, problem: Problem) -> Integers:
        links = eligible_links(observe(problem)[None], problem.users, problem.nodes)
        return shared.choice_scores(self.net, links)[0][0].argmax(0)


class MlpAgent(Agent):
    """The actor of SB3's ``MlpPolicy``."""

    network = "mlp"
    fixed_sizes = ("users", "nodes")

    def decide(self, problem: Problem) -> Integers:
        observation = observe(problem)
        logits = _mlp(self.net, observation[: self.inputs], "tanh")
        return self.restrict(logits.reshape(problem.users, -1), observation).argmax(1)

    def restrict(self, logits: Array, observation: Array) -> Array:
        return logits


class MaskedMlpAgent(MlpAgent):
    network = "masked-mlp"

    def restrict(self, logits: Array, observation: Array) -> Array:
        logits[:, 1:][observation_views(observation, **self.sizes).eligible == 0] = ILLEGAL
        return logits


class SequentialAgent(Agent):
    """Takes the users in turn, as in ``ITNTN-Sequential-v0``."""

    network = "sequential-shared"

    def decide(self, problem: Problem) -> Integers:
        turns = Turns(problem)
        while not turns.finished:
            turns.take(self.choose(turns))
        return turns.action

    def choose(self, turns: Turns) -> int:
        values = self.q_values(turns.observation()[None])[0]
        return int(np.where(turns.masks(), values, -np.inf).argmax())

    def q_values(self, observations: Array) -> Array:
        return sequential.q_values(self.net, observations)

    def _plain_size(self, users: int, nodes: int) -> int:
        return turn_size(nodes)


class SequentialMlpAgent(SequentialAgent):
    """The Q-network of DQN's ``MlpPolicy``."""

    network = "sequential-mlp"
    fixed_sizes = ("nodes",)

    def q_values(self, observations: Array) -> Array:
        return _mlp(self.net, observations[:, : self.inputs], "relu")


def _mlp(net: Backend, inputs: Array, activation: str) -> Array:
    """Layers "0", "1" and so on, with the activation between them."""
    outputs, number = net.linear("0", inputs), 1
    while net.has(str(number)):
        outputs = net.linear(str(number), getattr(net, activation)(outputs))
        number += 1
    return outputs
