"""The user's own modules and policy files: importing them, and finding the files they are made of.

The files are hashed, so that a resumed run notices a change, and are sent to a cluster's nodes.
"""

import ast
import hashlib
import importlib
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path

from baselines.registry import AGENT_FILES, parse_spec
from itntn_env.errors import InputError

OUR_PACKAGES = ("itntn_env", "baselines", "agents")
_COMMANDS = ("baselines.evaluate", "baselines.reproduce", "baselines.suite")

Files = dict[str, Path]  # by relative path


def import_modules(names: Iterable[str]) -> None:
    for name in names:
        try:
            importlib.import_module(name)
        except (Exception, SystemExit) as error:
            reason = describe_exception(error)
            if name.endswith(".py") or "/" in name:
                reason = f"give a module's name, as in '{Path(name).stem}', not a file's"
            elif isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
                reason = "there is no such module in this folder or on PYTHONPATH"
            raise InputError(f"cannot import '{name}': {reason}") from error


def describe_exception(error: BaseException) -> str:
    """An exception in a line, with the place that raised it unless it explains itself."""
    if isinstance(error, InputError):
        return str(error)
    text = f"{type(error).__name__}: {error}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)[1:]
        if not frame.filename.startswith("<")
    ]
    # The last line of the user's own code says more than one deep in a library.
    own = [frame for frame in frames if not is_installed(frame.filename)] or frames
    return f"{text} ({own[-1].filename}, line {own[-1].lineno})" if own else text


def module_files(name: str) -> Files:
    """The sources of a user's module and of those it imports, apart from installed packages."""
    roots = _user_roots()
    files: Files = {}
    waiting = [name]
    if name == "__main__" and (script := getattr(sys.modules[name], "__file__", None)):
        waiting = [Path(script).stem]
    while waiting:
        parts = waiting.pop().split(".")
        if parts[0] in OUR_PACKAGES or parts[0] in sys.stdlib_module_names:
            continue
        for depth in range(1, len(parts) + 1):
            for relative, path in _source_of(parts[:depth], roots):
                if relative not in files:
                    files[relative] = path
                    waiting += _imported_names(path, package=relative.split("/")[:-1])
    return files


def policy_files(spec: str) -> Files:
    """The user's files that make a policy what it is. Our own policies have none."""
    parsed = parse_spec(spec)
    if parsed.kind == "import":
        return module_files(parsed.target.partition(":")[0])
    if parsed.kind != "path":
        return {}
    path = Path(parsed.target).resolve()
    folder = path if path.is_dir() else path.parent
    is_run = path == folder or path.name in AGENT_FILES
    files = [folder / name for name in AGENT_FILES] if is_run else [path]
    return {file.relative_to(path.parent).as_posix(): file for file in files if file.is_file()}


def digest(files: Mapping[str, Path]) -> str:
    total = hashlib.sha256()
    for relative, path in sorted(files.items()):
        with path.open("rb") as file:
            total.update(relative.encode(errors="replace"))
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:16]


def is_our_command() -> bool:
    """Whether this process was started as `python -m` with one of our modules."""
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    return spec is not None and spec.name in _COMMANDS


@cache
def is_installed(file: str) -> bool:
    """Whether a file belongs to Python or to an installed package, and so is not the user's."""
    return any(map(Path(file).resolve().is_relative_to, _library_folders()))


def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    # On Windows the list includes Python's own folder, beside which a user may keep a project.
    return [Path(folder).resolve() for folder in folders if folder != sys.prefix]


def _user_roots() -> list[Path]:
    installed = _library_folders()
    return [folder for entry in sys.path if (folder := Path(entry).resolve()) not in installed]


def _source_of(parts: list[str], roots: list[Path]) -> Iterator[tuple[str, Path]]:
    """The file that Python would load for this module, if it is the user's."""
    stem = "/".join(parts)
    for root in roots:
        for relative in (f"{stem}/__init__.py", f"{stem}.py"):
            if (root / relative).is_file():
                yield relative, root / relative
                return


def _imported_names(path: Path, package: list[str]) -> list[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except SyntaxError:
        return []  # Python reports it if the module is ever imported
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            base += [node.module] if node.module else []
            names += [".".join([*base, alias.name]) for alias in node.names if alias.name != "*"]
            names += [".".join(base)] if base else []
    return names
