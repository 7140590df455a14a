"""One element set: the numbers from which SGP4 predicts a satellite's orbit."""

from typing import NamedTuple

import numpy as np

MAX_ELEMENT_SETS = 200_000


class ElementSet(NamedTuple):
    """Mean elements, in the units of the files."""

    satellite_id: int  # the catalogue number
    epoch_utc_s: float  # since 1970
    revolutions_per_day: float
    eccentricity: float
    inclination_deg: float
    ascending_node_deg: float
    perigee_deg: float  # the argument of perigee
    mean_anomaly_deg: float
    bstar: float  # the drag term, per Earth radius


ELEMENT_SET = np.dtype(list(ElementSet.__annotations__.items()))

# What a reader yields: the line on which a set begins, the satellite's name, and the set.
Entry = tuple[int, str, ElementSet]
