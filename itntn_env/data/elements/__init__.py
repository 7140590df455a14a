"""Files of orbital elements: two-line element sets (TLE) and orbit mean-elements messages (OMM)."""

from itntn_env.data.elements.reading import read_element_file
from itntn_env.data.elements.sets import MAX_ELEMENT_SETS, ElementFile, ElementSets

__all__ = ["MAX_ELEMENT_SETS", "ElementFile", "ElementSets", "read_element_file"]
