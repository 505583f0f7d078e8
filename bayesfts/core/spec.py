"""Immutable specifications that round-trip through plain dictionaries."""

import dataclasses
import inspect
from collections.abc import Hashable, Mapping
from copy import copy
from functools import partial
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from bayesfts.core.errors import InputError, suggest

_KINDS: dict[str, type["Spec"]] = {}


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Spec:
    """A frozen dataclass that saved fits and model files can name.

    Subclassing registers a class under its `kind`. Reading a file only looks that name up, so a
    file can never cause an import. The package's own classes state their `kind`, which files hold
    and which therefore never changes. A user's class is "user." and its name.
    """

    kind: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls, kind: str | None = None, abstract: bool = False) -> None:
        _adopt_settings(cls)
        dataclasses.dataclass(frozen=True, repr=False)(cls)
        cls.kind = kind or (cls.__name__ if abstract else f"user.{cls.__name__}")
        if not abstract:
            _KINDS[cls.kind] = cls

    def __post_init__(self) -> None:
        """Check the arguments. Subclasses extend this."""

    def _set(self, name: str, value: object) -> None:
        """Replace an argument by its normal form, while the object is being made."""
        object.__setattr__(self, name, value)

    def _fields(self) -> list[dataclasses.Field[Any]]:
        return sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))

    def to_dict(self) -> dict[str, Any]:
        """Every argument as plain numbers, text, lists and dictionaries, under a `type`."""
        arguments = {field.name: plain(getattr(self, field.name)) for field in self._fields()}
        return {"type": self.kind, **arguments}

    @classmethod
    def from_file(cls, settings: Mapping[str, Any]) -> Self:
        """From the arguments that a file holds."""
        return cls(**settings)

    def _shown(self) -> list[str]:
        """The arguments to print: those that differ from their defaults."""
        return [own.name for own in self._fields() if getattr(self, own.name) != own.default]

    def __repr__(self) -> str:
        changed = (f"{name}={getattr(self, name)!r}" for name in self._shown())
        return f"{self.kind.removeprefix('user.')}({', '.join(changed)})"


def _adopt_settings(cls: type) -> None:
    """Make a value for an inherited argument, in a class body or a mixin, its new default.

    A dataclass would ignore one with no annotation, and refuse a list or a dictionary.
    """
    annotations = inspect.get_annotations(cls)
    bases = (getattr(base, "__dataclass_fields__", {}) for base in reversed(cls.__bases__))
    for name, field in {name: field for base in bases for name, field in base.items()}.items():
        homes = (c for c in cls.__mro__ if name in vars(c) or name in inspect.get_annotations(c))
        body = vars(next(homes))
        value = body.get(name, field)
        if "__dataclass_fields__" in body or isinstance(value, dataclasses.Field):
            continue
        if "ClassVar" in str(annotations.get(name, field.type)):
            continue
        hashable = isinstance(value, Hashable)
        default: dict[str, Any] = (
            {"default": value} if hashable else {"default_factory": partial(copy, value)}
        )
        if name not in annotations:
            annotations[name], default["kw_only"] = field.type, field.kw_only
        setattr(cls, name, dataclasses.field(**default))
    cls.__annotations__ = annotations


def plain(value: Any) -> Any:
    """A value in the types that JSON and TOML share."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def frozen(value: Any) -> Any:
    """A value with its arrays and lists turned into tuples, so that it can be hashed."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(frozen(item) for item in value) if isinstance(value, list | tuple) else value


def spec_class(kind: str) -> type[Spec]:
    """The class that is registered under a name."""
    if kind.startswith("user.") and kind not in _KINDS:
        raise InputError(f"Define or import your class {kind.removeprefix('user.')} first.")
    if kind not in _KINDS:
        raise InputError(f"Unknown type {kind!r}. {suggest(kind, sorted(_KINDS))}")
    return _KINDS[kind]


def from_dict(description: Mapping[str, Any]) -> Spec:
    """Rebuild what `Spec.to_dict` described."""
    arguments = dict(description)
    kind = arguments.pop("type", None)
    if not isinstance(kind, str):
        raise InputError('The description has no "type", such as type = "FARMA".')
    fields = dataclasses.fields(spec_class(kind))
    names = [field.name for field in fields]
    for name, value in arguments.items():
        if name not in names:
            raise InputError(f"{kind} has no setting {name!r}. {suggest(name, names)}")
        arguments[name] = _rebuilt(value)
    for field in fields:
        if field.name not in arguments and field.default is field.default_factory:
            raise InputError(f"{kind} needs the setting {field.name!r}.")
    return _KINDS[kind].from_file(arguments)


def _rebuilt(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_rebuilt, value))
    return from_dict(value) if isinstance(value, Mapping) and "type" in value else frozen(value)
