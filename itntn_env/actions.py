"""The check that every action passes before a kernel sees it."""

import numpy as np
from numpy.typing import ArrayLike

from itntn_env.arrays import Integers
from itntn_env.errors import ActionError
from itntn_env.simulation.kernels.admission import first_out_of_range


def checked_action(action: ArrayLike, shape: tuple[int, ...], nodes: int) -> Integers:
    """A private int64 copy of an action, or of a batch of them, with every choice in range."""
    try:
        given = np.asarray(action)
    except ValueError:
        raise ActionError(f"an action has shape {shape}, but this one is ragged") from None
    if given.shape != shape:
        raise ActionError(f"an action has shape {shape}, one choice a user, not {given.shape}")
    if given.dtype.kind in "iu":
        choices = given.astype(np.int64, order="C")
    elif given.dtype.kind == "f" and (given == np.floor(given)).all():
        choices = given.clip(-1, nodes + 1).astype(np.int64, order="C")
    else:
        raise ActionError(f"an action holds whole numbers, not these {given.dtype.name} values")
    index = first_out_of_range(choices.ravel(), nodes)
    if index >= 0:
        where = ", ".join(str(axis) for axis in np.unravel_index(index, shape))
        raise ActionError(
            f"action[{where}] is {given.flat[index]}, outside the range 0 (unserved) to {nodes}"
        )
    return choices
