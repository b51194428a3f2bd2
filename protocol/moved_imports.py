"""An import hook that keeps the released names in `protocol.moved` working. They give the very same objects."""

import functools
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

from protocol import user_modules
from protocol.moved import ATTRIBUTES, KEYWORDS, MODULES, NAMES, NESTED, RENAMED_KEYWORDS


def current_name(module: str) -> str:
    """Today's name for a released module."""
    prefix = module
    while prefix and prefix not in MODULES:
        prefix = prefix.rpartition(".")[0]
    return current_name(MODULES[prefix] + module[len(prefix) :]) if prefix else module


def _serve_released_names(module: ModuleType, released: str) -> None:
    """Gives `module` a fallback for the names that it had as `released`. They load on first use."""
    renamed, earlier = NAMES.get(released, {}), vars(module).get("__getattr__")

    def fallback(name: str) -> Any:
        if name in renamed:
            home, _, today = renamed[name].rpartition(":")
            return getattr(importlib.import_module(home) if home else module, today)
        if released in NESTED and not name.startswith("_") and not PathFinder.find_spec(name, module.__path__):
            return getattr(importlib.import_module(NESTED[released]), name)
        if earlier:
            return earlier(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = fallback
    for owner, attributes in ATTRIBUTES.get(released, {}).items():
        for name, paths in attributes.items():
            _serve_attribute(getattr(module, owner), name, *paths.split("="))
    for path in RENAMED_KEYWORDS.get(released, ()):
        owner, _, name = path.rpartition(".")
        holder = getattr(module, owner) if owner else module
        function = _with_released_keywords(getattr(holder, name))
        setattr(holder, name, function)
        if not owner:  # it may have moved on to another module
            setattr(sys.modules[function.__module__], function.__name__, function)


def _serve_attribute(kind: type, name: str, reader: str, writer: str = "") -> None:
    served = vars(kind).get(name) or property(attrgetter(reader))
    setattr(kind, name, served.setter(lambda self, value: attrgetter(writer)(self)(value)) if writer else served)


def _with_released_keywords(function: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters
    renamed = {old: new for old, new in KEYWORDS.items() if new in parameters and old not in parameters}

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **{renamed.get(key, key): value for key, value in keywords.items()})

    return call


class _MovedLoader:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        released = module.__name__
        target = importlib.import_module(current_name(released))
        if hasattr(target, "__path__"):
            # A stand-in, since importing a released submodule would overwrite the real package's attribute.
            self._delegate(module, target)
        else:
            module = sys.modules[released] = target
        _serve_released_names(module, released)

    def _delegate(self, stand_in: ModuleType, package: ModuleType) -> None:
        def fallback(name: str) -> Any:
            submodule = f"{stand_in.__name__}.{name}"
            if submodule in MODULES or isinstance(getattr(package, name), ModuleType):
                return importlib.import_module(submodule)
            return getattr(package, name)

        vars(stand_in).update(__path__=[], __getattr__=fallback)


class _RenamingLoader(SourceFileLoader):
    """For a module that stayed where it was, while some of its names changed."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _serve_released_names(module, module.__name__)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if name == "config":
            return user_modules.config_spec()
        if user_modules.is_users(name):
            return None
        if (today := current_name(name)) != name:
            importlib.import_module(today)  # so that a name that never existed fails as usual
            return ModuleSpec(name, _MovedLoader())  # type: ignore[arg-type]
        if (
            (name in NAMES or name in NESTED or name in ATTRIBUTES)
            and (spec := PathFinder.find_spec(name, path))
            and spec.origin
        ):
            spec.loader = _RenamingLoader(name, spec.origin)
            return spec
        user_modules.refuse_hidden(name, path)
        return None


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
