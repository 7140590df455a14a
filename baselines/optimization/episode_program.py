"""The best assignment over a run of TTIs, handoffs included, as one integer program.

A binary variable *serves* each listed link. A user who pays for handoffs is also *attached* to at
most one node at any time, and is served only where it is attached. It gets there in one of two
ways. It *enters* at that link, and pays the penalty. Or it *stays* from its previous listed link
to that node, through all the TTIs between, served or not. Staying from the episode's start needs
no previous link, so the first service is free. Each user's variables form a flow, which leaves
only the capacities to make the relaxation fractional.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from baselines.ilp import assignment_constraints
from baselines.optimization.solvers import Program
from itntn_env import Problem
from itntn_env.arrays import Flags, Floats, Integers


def episode_program(problems: Sequence[Problem], listed: Flags, penalty: Floats) -> Program:
    """Its first variables serve the links of ``np.nonzero(listed)``, TTIs × users × nodes."""
    ttis, users, nodes = np.nonzero(listed)
    blocks, limits = zip(
        *(assignment_constraints(p, *np.nonzero(listed[t])) for t, p in enumerate(problems)),
        strict=True,
    )
    value = np.concatenate([problem.value[listed[t]] for t, problem in enumerate(problems)])

    # The links that need an attachment, with those of one user and node together in time order.
    links = np.lexsort((ttis, nodes, users))
    links = links[penalty[users[links]] > 0]
    ttis, users, nodes, count = ttis[links], users[links], nodes[links], len(links)
    later = 1 + np.flatnonzero((users[1:] == users[:-1]) & (nodes[1:] == nodes[:-1]))
    stay_starts = np.zeros(count, np.int64)
    stay_starts[later] = ttis[later - 1] + 1

    each = sparse.eye_array(count, format="csr")
    serves = sparse.eye_array(len(value), format="csr")[links]
    user_rows, rows = users * len(problems), listed.shape[0] * listed.shape[1]
    entering = _spans(user_rows + ttis, user_rows + ttis, rows)
    staying = _spans(user_rows + stay_starts, user_rows + ttis, rows)
    # Stays that overlap do so where one of them ends, so the other TTIs need no row.
    crowded = np.unique(user_rows + ttis)
    matrix = sparse.block_array(
        [  # serve, enter, stay
            [sparse.block_diag(blocks), None, None],
            [serves, -each, -each],  # served only where attached
            [None, -each[later - 1], each[later] - each[later - 1]],  # a stay follows an attachment
            [None, entering[crowded], staying[crowded]],  # one attachment at a time
        ],
        format="csr",
    )
    return Program(
        objective=np.concatenate([value, -penalty[users], np.zeros(count)]),
        matrix=matrix,
        limits=np.concatenate([*limits, np.zeros(count + len(later)), np.ones(len(crowded))]),
        binary=np.arange(matrix.shape[1]) < len(value),
    )


def _spans(first_rows: Integers, last_rows: Integers, rows: int) -> sparse.csr_array:
    """A matrix with ones in each column from its first row to its last."""
    lengths = last_rows - first_rows + 1
    starts = np.concatenate([[0], np.cumsum(lengths)])
    cells = np.arange(starts[-1]) + np.repeat(first_rows - starts[:-1], lengths)
    return sparse.csc_array((np.ones(len(cells)), cells, starts), (rows, len(lengths))).tocsr()
