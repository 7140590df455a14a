"""A copy of a policy that shares no state with it.

`copy.deepcopy` leaves functions as they are, and so shares what a closure or a default holds.
"""

import copy
import io
import pickle
import random
import sys
import threading
import weakref
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines.common.user_code import is_users_module

# The evaluator seeds these for each episode.
_GLOBAL_GENERATORS = random.seed.__self__, np.random.get_state.__self__  # type: ignore[attr-defined]
_SHARED = (type, ModuleType, CodeType, property, weakref.ref)
_HANDLES = (io.IOBase, type(threading.Lock()), type(threading.RLock()))


def fresh_copy(policy: Any) -> Any:
    """Classes, modules and their global variables are shared. All else is copied."""
    content = io.BytesIO()
    (copier := _Copier(content, policy)).dump(policy)
    content.seek(0)
    loader = _Loader(content)
    loader.kept = copier.kept
    return loader.load()


class _Loader(pickle.Unpickler):
    kept: list[Any]

    def persistent_load(self, place: int) -> Any:
        return self.kept[place]


class _Same(NamedTuple):
    """Marks a value that the copy shares."""

    value: Any


class _Copier(pickle.Pickler):
    def __init__(self, file: io.BytesIO, policy: Any) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.kept: list[Any] = []  # what does not pass through the pickle
        self._policy = policy
        self._copies: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is _Same:
            value = value.value
        elif not self._is_shared(value):
            if not hasattr(type(value), "__deepcopy__"):
                return None
            # PyTorch refuses to copy what a network computed last, which a trained model holds.
            torch = sys.modules.get("torch")
            is_in_graph = torch and isinstance(value, torch.Tensor) and not value.is_leaf
            value = value.detach().clone() if is_in_graph else copy.deepcopy(value, self._copies)
        self.kept.append(value)
        return len(self.kept) - 1

    def _is_shared(self, value: Any) -> bool:
        if isinstance(value, FunctionType):
            holds_state = value.__closure__ or value.__defaults__ or value.__kwdefaults__
            is_users = value is self._policy or is_users_module(value.__module__)
            return not (is_users and (holds_state or not _is_global(value)))
        always = (*_GLOBAL_GENERATORS, sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)
        is_marker = type(value) is object
        return isinstance(value, _SHARED) or is_marker or any(value is each for each in always)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, MethodType):
            return MethodType, (value.__func__, value.__self__)
        if isinstance(value, CellType):
            try:
                content = value.cell_contents
            except ValueError:  # its variable has no value yet
                return CellType, ()
            # A function may guard or log its work with one of these, which is no state.
            content = _Same(content) if isinstance(content, _HANDLES) else content
            return CellType, (), (None, {"cell_contents": content})
        if isinstance(value, FunctionType):
            names = ("__defaults__", "__kwdefaults__", "__qualname__", "__module__", "__dict__")
            state = {name: getattr(value, name) for name in names}
            if _is_global(value) and not value.__closure__:
                state["__dict__"] = _Same(vars(value))  # it sets its attributes by its global name
            arguments = value.__code__, _Same(value.__globals__), None, None, value.__closure__
            return FunctionType, arguments, (None, state)
        return NotImplemented


def _is_global(function: FunctionType) -> bool:
    return function.__globals__.get(function.__name__) is function
