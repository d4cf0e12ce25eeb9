"""Runs a board's files with modules of their own: the host's are untouched, and a reset forgets all."""

import builtins
import functools
import importlib
from collections.abc import Callable, Mapping, Sequence
from types import CodeType, ModuleType
from typing import Any

# MicroPython has these too, and they touch neither hardware nor time.
_SHARED = {
    "array",
    "binascii",
    "collections",
    "errno",
    "hashlib",
    "heapq",
    "io",
    "json",
    "math",
    "random",
    "re",
    "struct",
}

# A file of the same name comes before any other built-in module, and a "u" in front gets past that file.
_NOT_EXTENSIBLE = {"gc", "math", "micropython", "sys", "uctypes"}
_PATH = ("", ".frozen/", "lib/")


class BuiltInModule(ModuleType):
    """Its members are in ROM."""

    def __init__(self, name: str, members: Mapping[str, Any]) -> None:
        super().__init__(name)
        vars(self).update(members)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"'module' object has no attribute '{name}'")


@functools.cache
def _compiled(path: str, source: bytes) -> CodeType:
    return compile(source, f"board:{path}", "exec", dont_inherit=True)


class Interpreter:
    def __init__(
        self,
        files: Mapping[str, bytes],
        functions: Mapping[str, Callable[..., Any]],
        on_import: Callable[[], None],
    ) -> None:
        """functions: those built-ins that differ from CPython's. on_import: a module is read from flash."""
        self.built_in: dict[str, Any] = {}  # modules that need no file
        self.modules: dict[str, Any] = {}  # sys.modules
        self._files, self._on_import = files, on_import
        self._builtins = vars(builtins) | dict(functions) | {"__import__": self._import}
        self._main = {"__name__": "__main__", "__builtins__": self._builtins}

    def run(self, path: str) -> None:
        if path in self._files:
            exec(_compiled(path, self._files[path]), self._main)

    def _import(
        self, name: str, _globals: Any = None, _locals: Any = None, names: Sequence[str] = (), _level: int = 0
    ) -> Any:
        module = self._load(name)
        for member in names or ():
            if member != "*" and not hasattr(module, member):
                if not self._find(
                    f"{name}.{member}"
                ):  # CPython would go on to the host's module of that name
                    raise ImportError(f"can't import name {member}")
                self._load(f"{name}.{member}")
        return module if names else self._load(name.partition(".")[0])

    def _find(self, name: str) -> str | None:
        stem = name.replace(".", "/")
        paths = (f"{folder}{stem}{ending}" for folder in _PATH for ending in ("/__init__.py", ".py"))
        return next((path for path in paths if path in self._files), None)

    def _built_in(self, name: str) -> Any:
        return importlib.import_module(name) if name in _SHARED else self.built_in.get(name)

    def _load(self, name: str) -> Any:
        """In MicroPython's order. Built-in modules never enter sys.modules, but what is there hides them."""
        if name in self.modules:
            return self.modules[name]
        if name in _NOT_EXTENSIBLE:
            return self._built_in(name)
        if name.startswith("u") and (forced := self._built_in(name[1:])):
            return forced
        package_name, _, member = name.rpartition(".")
        package = self._load(package_name) if package_name else None
        path = self._find(name)
        if not path:
            if extensible := self._built_in(name):
                return extensible
            raise ImportError(f"no module named '{name}'")
        self._on_import()
        module = self.modules[name] = ModuleType(name)
        vars(module)["__builtins__"] = self._builtins
        try:
            exec(_compiled(path, self._files[path]), vars(module))
        except BaseException:
            del self.modules[name]
            raise
        if package:
            setattr(package, member, module)
        return module
