"""The kinds of stored field. Each checks a value, and names it in any error."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

Length = str | int | None  # a named length, a fixed one, or any


@dataclass
class Context:
    """One model's fields, and the named lengths that they have shown so far."""

    state: Mapping[str, Any]
    lengths: dict[str, tuple[int, str]] = field(default_factory=dict)

    def match(self, name: str, wanted: Length, found: int) -> None:
        if isinstance(wanted, str):
            length, origin = self.lengths.setdefault(wanted, (found, name))
            if found != length:
                raise ValueError(f"{name} has a length of {found}, where {origin} has {length}.")
        elif wanted not in (None, found):
            raise ValueError(f"{name} has a length of {found}, not {wanted}.")


class Field:
    def check(self, name: str, value: Any, context: Context) -> None:
        raise NotImplementedError

    def to_stored(self, value: Any) -> Any:
        return value

    def from_stored(self, value: Any) -> Any:
        return value


class Instance(Field):
    def __init__(self, *types: type) -> None:
        self.types = types

    def check(self, name: str, value: Any, context: Context) -> None:
        if not isinstance(value, self.types):
            raise ValueError(f"{name} is a {type(value).__name__}, not a {self.types[0].__name__}.")


class Estimator(Field):
    def check(self, name: str, value: Any, context: Context) -> None:
        if not hasattr(value, "get_params"):
            raise ValueError(f"{name} is a {type(value).__name__}, not an estimator.")


class Size(Field):
    """A whole number that is also a length of other fields."""

    def __init__(self, length: str) -> None:
        self.length = length

    def check(self, name: str, value: Any, context: Context) -> None:
        Instance(int).check(name, value, context)
        context.match(name, self.length, value)


class Numbers(Field):
    """A dense or sparse array."""

    def __init__(self, *shape: Length, whole: bool = False) -> None:
        self.shape, self.whole = shape, whole

    def check(self, name: str, value: Any, context: Context) -> None:
        if not _is_array(value) or value.dtype.kind not in ("iu" if self.whole else "iuf"):
            raise ValueError(
                f"{name} is not an array of {'integers' if self.whole else 'numbers'}."
            )
        if value.ndim != len(self.shape):
            raise ValueError(f"{name} has {value.ndim} axes, not {len(self.shape)}.")
        for wanted, found in zip(self.shape, value.shape, strict=True):
            context.match(name, wanted, found)


class Labels(Numbers):
    def __init__(self, length: Length) -> None:
        super().__init__(length, whole=True)

    def check(self, name: str, value: Any, context: Context) -> None:
        super().check(name, value, context)
        if not len(value) or value.min() < 0:
            raise ValueError(f"{name} is empty or has a negative label.")


class ListOf(Field):
    """`lengths` names the field that gives the length of each item."""

    def __init__(self, length: Length, item: Field, lengths: str | None = None) -> None:
        self.length, self.item, self.lengths = length, item, lengths

    def check(self, name: str, value: Any, context: Context) -> None:
        if not _is_array(value):
            Instance(list).check(name, value, context)
        context.match(name, self.length, len(value))
        for i, item in enumerate(value):
            self.item.check(f"{name}[{i}]", item, context)
            if self.lengths:
                context.match(f"{name}[{i}]", int(context.state[self.lengths][i]), item.shape[0])

    def to_stored(self, value: Any) -> Any:
        return list(map(self.item.to_stored, value)) if isinstance(value, list) else value

    def from_stored(self, value: Any) -> Any:
        return list(map(self.item.from_stored, value)) if isinstance(value, list) else value


class Levels(Field):
    """A dict from numbers of clusters to labels. JSON makes text of its keys."""

    def check(self, name: str, value: Any, context: Context) -> None:
        Instance(dict).check(name, value, context)
        for K, labels in value.items():
            if not str(K).isdecimal():
                raise ValueError(f"{name} has the key {K!r}, which is not a number of clusters.")
            Labels("n").check(f"{name}[{K}]", labels, context)

    def from_stored(self, value: Any) -> Any:
        return {int(K): labels for K, labels in value.items()}


class Maybe(Field):
    """The field, or None."""

    def __init__(self, present: Field) -> None:
        self.present = present

    def check(self, name: str, value: Any, context: Context) -> None:
        if value is not None:
            self.present.check(name, value, context)

    def to_stored(self, value: Any) -> Any:
        return None if value is None else self.present.to_stored(value)

    def from_stored(self, value: Any) -> Any:
        return None if value is None else self.present.from_stored(value)


class Added(Maybe):
    """A part of a record that earlier releases did not store. It then loads as None."""


class Record(Field):
    """A named tuple, stored as a dict. `kind` is "package:Class", and `fields` are in its order."""

    def __init__(self, kind: str, /, **fields: Field) -> None:
        self.kind, self.fields = kind, fields

    def check(self, name: str, value: Any, context: Context) -> None:
        Instance(dict).check(name, value, context)
        for part, kind in self.fields.items():
            if part not in value and not isinstance(kind, Added):
                raise ValueError(f"{name}.{part} is missing.")
            kind.check(f"{name}.{part}", value.get(part), context)

    def to_stored(self, value: Any) -> Any:
        parts = zip(self.fields.items(), value, strict=True)
        return {name: kind.to_stored(part) for (name, kind), part in parts}

    def from_stored(self, value: Any) -> Any:
        record = pkgutil.resolve_name(f"subspace_gpu.{self.kind}")
        return record(*(kind.from_stored(value.get(name)) for name, kind in self.fields.items()))


def _is_array(value: Any) -> bool:
    """Of the things that a saved model holds, only NumPy's and SciPy's arrays have axes."""
    return hasattr(value, "ndim")


# The stored form of one kind of estimator.

Fields = Mapping[str, Field]


@dataclass(frozen=True)
class Schema:
    """Fields by their stored names. `attributes` gives the attribute of each that differs."""

    required: Fields
    optional: Fields = field(default_factory=dict)
    attributes: Mapping[str, str] = field(default_factory=dict)

    def extend(self, required: Fields, optional: Fields | None = None) -> "Schema":
        return replace(
            self,
            required={**self.required, **required},
            optional={**self.optional, **(optional or {})},
        )

    @property
    def fields(self) -> dict[str, Field]:
        return {**self.optional, **self.required}

    def to_stored(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        """Return an estimator's attributes under their stored names. Others pass as they are."""
        state = dict(attributes)
        for name, kind in self.fields.items():
            if (attribute := self.attributes.get(name, name)) in state:
                state[name] = kind.to_stored(state.pop(attribute))
        return state

    def from_stored(self, state: Mapping[str, Any]) -> dict[str, Any]:
        attributes = dict(state)
        for name, kind in self.fields.items():
            if name in attributes:
                attributes[self.attributes.get(name, name)] = kind.from_stored(attributes.pop(name))
        return attributes

    def check(self, state: Mapping[str, Any]) -> None:
        """Refuse stored fields that are missing, or whose types or shapes do not fit together."""
        context = Context(state)
        for name, kind in self.required.items():
            if name not in state:
                raise ValueError(f"{name} is missing.")
            kind.check(name, state[name], context)
        for name, kind in self.optional.items():
            if name in state and name not in self.required:
                kind.check(name, state[name], context)
