"""Integer programs, solved by Gurobi where it can run and by HiGHS where it cannot."""

import logging
import math
import os
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy import optimize, sparse

from itntn_env.arrays import Flags, Floats
from itntn_env.errors import PolicyError

SolverName = Literal["auto", "gurobi", "highs"]

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Program:
    """Maximise ``objective @ x`` subject to ``matrix @ x <= limits``, with x between 0 and 1.

    All zeros must be feasible.
    """

    objective: Floats
    matrix: sparse.csr_array
    limits: Floats
    binary: Flags | None = None  # which variables are 0 or 1; by default all


@dataclass(frozen=True)
class Solution:
    x: Floats
    bound: float  # proven; infinite if time ran out before there was one
    finished: bool  # False when the time limit stopped the search
    solver: str


class _GurobiUnavailableError(Exception):
    """Gurobi is not installed, has no valid licence, or has one too small for this program."""


class Solver:
    """Chooses a solver for each program, and remembers a size that Gurobi's licence refused."""

    def __init__(self, name: SolverName, time_limit_s: float | None, gap: float) -> None:
        self.name, self.time_limit_s, self.gap = name, time_limit_s, gap
        self._refused_shape = (math.inf, math.inf)

    def solve(self, program: Program) -> Solution:
        # The solvers' tolerances are absolute, so the objective must not depend on its unit.
        scale = float(np.abs(program.objective).max(initial=0))
        if scale == 0:
            return Solution(np.zeros(len(program.objective)), 0.0, True, "none")
        x, bound, finished, solver = self._dispatch(program, program.objective * (1e3 / scale))
        x = np.zeros(len(program.objective)) if x is None else x
        return Solution(x, bound * scale / 1e3, finished, solver)

    def _dispatch(self, program: Program, objective: Floats) -> tuple[Any, float, bool, str]:
        too_large = np.greater_equal(program.matrix.shape, self._refused_shape).all()
        if self.name != "highs" and not too_large:
            try:
                return *self._gurobi(program, objective), "gurobi"
            except _GurobiUnavailableError as error:
                if self.name == "gurobi":
                    raise PolicyError(f"solver=gurobi cannot run: {error}") from None
                self._refused_shape = program.matrix.shape
                _say_once(f"Solving with HiGHS, since Gurobi cannot run: {error}")
        return *self._highs(program, objective), "highs"

    def _gurobi(self, program: Program, objective: Floats) -> tuple[Any, float, bool]:
        environment = _gurobi_environment(os.getpid())
        if isinstance(environment, str):
            raise _GurobiUnavailableError(environment)
        import gurobipy
        from gurobipy import GRB

        kinds: Any = "B" if program.binary is None else np.where(program.binary, "B", "C")
        try:
            with gurobipy.Model(env=environment) as model:
                model.Params.MIPGap = self.gap
                model.Params.TimeLimit = self.time_limit_s or math.inf
                x = model.addMVar(len(objective), ub=1, obj=objective, vtype=kinds)
                model.addMConstr(program.matrix, x, "<", program.limits)
                model.ModelSense = GRB.MAXIMIZE
                model.optimize()
                if model.Status == GRB.INTERRUPTED:  # Gurobi catches Ctrl-C itself
                    raise KeyboardInterrupt
                bound = getattr(model, "ObjBound", math.inf)
                return x.X if model.SolCount else None, bound, model.Status == GRB.OPTIMAL
        except gurobipy.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise _GurobiUnavailableError("the model is too large for its licence") from None
            raise _GurobiUnavailableError(str(error)) from None

    def _highs(self, program: Program, objective: Floats) -> tuple[Any, float, bool]:
        result = optimize.milp(
            -objective,
            constraints=optimize.LinearConstraint(program.matrix, ub=program.limits),
            integrality=1 if program.binary is None else program.binary,
            bounds=optimize.Bounds(0, 1),
            options={"mip_rel_gap": self.gap, "time_limit": self.time_limit_s or math.inf},
        )
        bound = math.inf if result.mip_dual_bound is None else -result.mip_dual_bound
        return result.x, bound, result.status == 0


@cache
def _gurobi_environment(process_id: int) -> Any:
    """This process's silent Gurobi environment, or why there is none. A fork gets its own."""
    try:
        import gurobipy
    except ImportError:
        return "gurobipy is not installed"
    try:
        environment = gurobipy.Env(empty=True)
        environment.setParam("OutputFlag", 0)
        environment.setParam("Threads", 1)
        environment.start()  # only now is the licence checked
    except gurobipy.GurobiError as error:
        return str(error)
    return environment


@cache
def _say_once(notice: str) -> None:
    _logger.warning(notice)
