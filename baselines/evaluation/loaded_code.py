"""A digest of the code and data behind an object, as they stand in memory.

Files cannot tell what will run: a notebook has none, and a module may have been edited or patched
since it was imported. So this follows an object to its class, its functions, their closures and the
global names that they read. It stops at installed libraries and at the simulator.
"""

import contextlib
import copyreg
import dis
import enum
import hashlib
import importlib
import importlib.util
import io
import logging
import os
import random
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines import registry
from baselines.evaluation.named_files import LargeFolderError, named_files
from baselines.evaluation.user_code import OUR_PACKAGES, is_installed, module_files
from itntn_env import Scenario

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# Their state says nothing about what a policy computes, and differs from process to process.
_INERT = (
    io.IOBase,
    logging.Logger,
    type(os.environ),
    type(threading.Lock()),
    type(threading.RLock()),
)
# The evaluator seeds these for each episode.
_GLOBAL_GENERATORS = random.seed.__self__, np.random.get_state.__self__  # type: ignore[attr-defined]
_OUR_DATA = [Path(__file__).resolve().parents[2] / name for name in (*OUR_PACKAGES, "configs")]
_DYNAMIC_LOOKUPS = {"eval", "exec", "globals"}
# Code that writes is taken to keep a log in the text files that it names, so they are no input.
_WRITING_MODES, _WRITERS = {"a", "a+", "ab", "w", "w+"}, {"write_text", "to_csv", "savetxt"}
_LOG_SUFFIXES = (".log", ".txt", ".csv", ".tsv", ".jsonl", ".out")
_LARGEST_TYPED_SEED = 2**64  # a generator that was given no seed draws one of 128 bits


class LoadedCode(NamedTuple):
    parts: dict[str, str]  # a digest for the object (""), and for each "module:name" behind it
    modules: set[str]  # the user's modules that it reaches
    files: set[Path]  # the data files that it names
    unchecked: list[str]  # why the digests may miss a change


def loaded_code(target: Any, package: str = "") -> LoadedCode:
    """Follow an object. The named top-level package is followed even if it is installed."""
    return _Walk(package).run(target)


class _Walk:
    def __init__(self, package: str) -> None:
        self._package = package
        self._found = LoadedCode({}, set(), set(), [])
        self._waiting: list[tuple[str, Any]] = []
        self._listed: set[tuple[str, int]] = set()
        self._names: set[tuple[str, str]] = set()  # texts that may name a file, with a folder
        self._is_users_code = self._writes_files = False
        # Each entry keeps its object alive, so that no id is used twice.
        self._digests: dict[int, tuple[Any, str]] = {}

    def run(self, target: Any) -> LoadedCode:
        self._add_part("", target)
        while self._waiting:
            name, value = self._waiting.pop()
            self._digests.clear()  # a part's digest must not depend on the order of the parts
            parts = self._found.parts
            parts[name] = _hash(parts.get(name, ""), self._digest(value))
        try:
            files = named_files(self._names, loosely=self._is_users_code)
        except LargeFolderError as error:
            self._found.unchecked.append(str(error))
            files = set()
        logs = _LOG_SUFFIXES if self._writes_files else ()
        inputs = {path for path in files if path.suffix not in logs and path.stat().st_size}
        return self._found._replace(files=inputs)

    def _add_part(self, name: str, value: Any, owner: Any = None) -> None:
        if (name, id(owner)) not in self._listed:
            self._listed.add((name, id(owner)))
            self._waiting.append((name, value))

    def _digest(self, value: Any) -> str:
        if type(value) is str:
            self._names.add(("", value))
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._digests:
            self._digests[id(value)] = value, "cycle"
            try:
                digest = _hash(type(value).__name__, *map(self._digest, self._contents(value)))
            except Exception:  # an object may refuse to be looked into in any way
                self._found.unchecked.append(f"it holds a {type(value).__name__}")
                digest = "unchecked"
            self._digests[id(value)] = value, digest
        return self._digests[id(value)][1]

    def _contents(self, value: Any) -> Any:
        """The values that make this one what it is."""
        if type(value) in (tuple, list):
            return value
        if type(value) in (dict, MappingProxyType):
            return [(_identifier(key), item) for key, item in value.items()]
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if isinstance(value, _INERT) or type(value) is object:
            return ()
        if isinstance(value, random.Random | np.random.RandomState | np.random.Generator):
            return _seeding(value)
        if isinstance(value, np.ndarray):
            content = value.tolist() if value.dtype.hasobject else _hash_bytes(value.tobytes())
            return str(value.dtype), value.shape, content
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            tensor = value.detach().cpu()
            return [(tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()]
        if isinstance(value, Path):  # ours, such as the rules' tuned parameters, count by content
            is_ours = value.is_dir() and any(map(value.resolve().is_relative_to, _OUR_DATA))
            for path in value.glob("*.yaml") if is_ours else [value]:
                self._names.add(("", str(path)))
            return () if is_ours else [str(value)]
        if isinstance(value, Scenario):
            return [value.fingerprint()]
        return self._code_contents(value)

    def _code_contents(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            names = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_names
            return value.co_code, value.co_exceptiontable, value.co_consts, _identifier(str(names))
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            self._follows(vars(value))
            return [_identifier(value.__name__)]
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, enum.Enum):
            return type(value), value.name, value.value
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if hasattr(type(value), "cache_info"):  # functools.cache
            return [value.__wrapped__]
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return [value.py_func]
        if isinstance(value, np.ufunc) and value.__name__.endswith("(vectorized)"):
            raise TypeError("np.frompyfunc hides its function")
        return _pickled_state(value)

    def _function(self, function: FunctionType) -> Any:
        closure = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty cell
                closure.append(cell.cell_contents)
        namespace = function.__globals__
        if not self._follows(namespace):
            # A library's decorator keeps the user's function in its closure.
            wrapped = [each for each in closure if isinstance(each, FunctionType | MethodType)]
            is_ours = namespace.get("__name__", "").partition(".")[0] in OUR_PACKAGES
            return _library_name(function), wrapped if is_ours else closure
        instructions = list(_instructions(function.__code__))
        names = {each.argval for each in instructions if each.opcode in dis.hasname}
        read = {each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        dynamic = read & _DYNAMIC_LOOKUPS - namespace.keys()
        if namespace is vars(registry):
            self._built_in_policies()
        else:
            dynamic |= names & {"import_module", "__import__"}
            if self._reads_a_module(namespace, read, names):
                dynamic |= read & {"getattr", "vars"}
        if dynamic:
            self._found.unchecked.append(f"{function.__name__} calls {min(dynamic)}()")
        for name in sorted(read & namespace.keys()):
            self._global(namespace, name, names)
        for module in [*closure, *_imported_inside(instructions, namespace)]:
            self._attributes(module, names)
        constants = (each.argval for each in instructions if each.opname == "LOAD_CONST")
        texts = {constant for constant in constants if isinstance(constant, str)}
        self._names |= {(str(Path(function.__code__.co_filename).parent), text) for text in texts}
        if names & _WRITERS or ("open" in names and texts & _WRITING_MODES):
            self._writes_files = True
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, closure, vars(function)

    def _built_in_policies(self) -> None:
        """The registry imports a policy by its name, which may be worked out as the code runs."""
        for path in (*registry.BASELINES.values(), registry.AGENT_LOADER):
            module, _, name = path.partition(":")
            self._global(vars(importlib.import_module(module)), name, set())

    def _reads_a_module(
        self, namespace: Mapping[str, Any], read: set[str], names: set[str]
    ) -> bool:
        """Whether a function has one of the user's modules in hand, to look into by any name."""
        modules = [namespace[name] for name in read if isinstance(namespace.get(name), ModuleType)]
        return any(
            (module is sys and "modules" in names)
            or (self._follows(vars(module)) and not module.__name__.startswith(OUR_PACKAGES))
            for module in modules
        )

    def _global(self, namespace: Mapping[str, Any], name: str, names: set[str]) -> None:
        if not _is_special(name):
            self._add_part(f"{namespace.get('__name__')}:{name}", namespace[name], namespace)
            self._attributes(namespace[name], names - {name})

    def _attributes(self, module: Any, names: set[str]) -> None:
        """Follow `module.name` for every name that a function mentions."""
        if isinstance(module, ModuleType) and self._follows(vars(module)):
            for name in sorted(names & vars(module).keys()):
                self._global(vars(module), name, names)

    def _class(self, cls: type) -> Any:
        module = sys.modules.get(cls.__module__)
        if module is not None and not self._follows(vars(module)):
            return [_library_name(cls)]
        members = sorted(
            (_identifier(name), member)
            for name, member in vars(cls).items()
            if isinstance(member, FunctionType | staticmethod | classmethod)
            or not _is_special(name)
        )
        self._add_part(f"{cls.__module__}:{cls.__qualname__}.*", (cls.__bases__, members), cls)
        return [cls.__qualname__]

    def _follows(self, namespace: Mapping[str, Any]) -> bool:
        name, file = namespace.get("__name__") or "__main__", namespace.get("__file__")
        package = name.partition(".")[0]
        if name in ("__main__", "__mp_main__"):
            self._is_users_code = True
            return True
        if name.startswith("namedtuple_") and not file:  # Python makes these, and none is a module
            return False
        if package in OUR_PACKAGES:
            return package != "itntn_env"
        if package != self._package and (
            is_installed(file)
            if file
            else package in sys.stdlib_module_names or _is_library(package)
        ):
            return False
        self._found.modules.add(name)
        self._is_users_code = True
        return True


def _identifier(key: Any) -> Any:
    """The name of a variable or a key, in a form that is not taken for the name of a file."""
    return key.encode(errors="backslashreplace") if type(key) is str and "." not in key else key


def _seeding(generator: Any) -> Any:
    """What the user fixed of a random generator. One that was given no seed differs in each run."""
    if any(generator is each for each in _GLOBAL_GENERATORS):
        return ()
    if isinstance(generator, random.Random):  # it does not tell whether it was given a seed
        return generator.getstate()
    bits = getattr(generator, "bit_generator", None) or generator._bit_generator
    seed = getattr(bits.seed_seq, "entropy", None)
    return () if isinstance(seed, int) and seed >= _LARGEST_TYPED_SEED else [bits.state]


def _is_library(package: str) -> bool:
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is not None and is_installed(file)


def _is_special(name: str) -> bool:
    """Python's own bookkeeping, such as `__module__`, `_member_map_` and `_abc_impl`."""
    return name == "_abc_impl" or (len(name) > 2 and name[0] == name[-1] == "_")


def _library_name(value: Any) -> str:
    return f"{value.__module__}:{value.__qualname__}"


def _pickled_state(value: Any) -> Any:
    reducer = copyreg.dispatch_table.get(type(value))
    state = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(state, str):
        return [state]
    return [list(part) if isinstance(part, Iterator) else part for part in state]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imported_inside(
    instructions: list[dis.Instruction], namespace: Mapping[str, Any]
) -> Iterator[ModuleType]:
    """The user's modules that a function imports only when it is called."""
    for number, instruction in enumerate(instructions):
        if instruction.opname != "IMPORT_NAME":
            continue
        level, members = (each.argval for each in instructions[number - 2 : number])
        with contextlib.suppress(Exception):  # the function fails too, if it ever gets there
            name = "." * level + instruction.argval
            name = importlib.util.resolve_name(name, namespace.get("__package__"))
            if name == "__main__" or module_files(name):
                __import__(name, fromlist=members or ())
                yield sys.modules[name]


def _hash(*texts: str) -> str:
    return _hash_bytes("\0".join(texts).encode(errors="backslashreplace"))


def _hash_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
