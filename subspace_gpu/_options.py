"""Each option's meaning and bounds, declared once. Checks, docstrings and flags come from these.

An option's type and default are those of the parameter or dataclass field that has its name.
"""

import dataclasses
import functools
import inspect
import json
import re
import textwrap
from collections.abc import Callable, Mapping
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from ._checks import check_choice, check_count, check_flag, check_number, is_choice
from ._warnings import warn

Value = TypeVar("Value")
Public = TypeVar("Public", bound=Callable[..., Any])


class Option(NamedTuple):
    """The first sentence of `meaning` is also the command line's help.

    `kind` is the type in words, if the annotation does not say that well. A whole number is at
    least 1 by default.
    """

    meaning: str
    kind: str = ""
    above: float | None = None
    least: float | None = None
    most: float | None = None
    annotation: Any = None  # by default the parameter's own. With `Any`, nothing is checked here.

    @property
    def _members(self) -> tuple[Any, ...]:
        is_union = get_origin(self.annotation) in (Union, UnionType)
        return get_args(self.annotation) if is_union else (self.annotation,)

    @property
    def choices(self) -> list[Any]:
        """The literal values that it may have, with None if that is one."""
        literals = [get_args(x) for x in self._members if get_origin(x) is Literal]
        return [x for group in literals for x in group] + [None] * (NoneType in self._members)

    @property
    def types(self) -> list[Any]:
        return [x for x in self._members if get_origin(x) is not Literal and x is not NoneType]

    def check(self, name: str, value: Any) -> Any:
        """Return a choice, or a number or flag as Python's own type. Any other type passes."""
        if is_choice(value, self.choices):
            return value
        if not self.types:
            check_choice(name, value, self.choices)
        if self.types == [float]:
            return check_number(name, value, above=self.above, least=self.least, most=self.most)
        if self.types == [int]:
            return check_count(name, value, 1 if self.least is None else int(self.least))
        return check_flag(name, value) if self.types == [bool] else value


def option(default: Value, meaning: str, kind: str = "", **bounds: float) -> Value:
    """Declare a dataclass's field as an `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(meaning, kind, **bounds)})


def _unchecked(meaning: str, kind: str) -> Option:
    return Option(meaning, kind, annotation=Any)


COMMON = {  # to much of the library
    "X": _unchecked(
        "A sample in each row.", "array, DataFrame or SciPy sparse matrix of shape (n, p)"
    ),
    "y": _unchecked("", "ignored"),
    "model": _unchecked("", "fitted estimator"),
    "ax": _unchecked(
        "The axes that it draws on and returns, by default new ones.", "matplotlib Axes, optional"
    ),
    "n_clusters": _unchecked(
        'The number of clusters, K. "auto" estimates it, and a range bounds that; see `levels_`.',
        'int, "auto" or range',
    ),
    "backend": _unchecked(
        """The array library that does the work, by default the input's own. "auto" takes a GPU if
        one works.""",
        '{"numpy", "cupy", "torch", "jax", "auto"}, optional',
    ),
    "device": _unchecked(
        'The device that does the work, such as "cpu", "cuda" or "cuda:1".', "str, optional"
    ),
    "dtype": _unchecked(
        """The type to compute in, float32 or float64. The default is float64 for float64 input and
        for integers beyond 2²⁴, and float32 for any other.""",
        '{"float32", "float64"}, optional',
    ),
    "random_state": _unchecked(
        "The seed of the random numbers. Give one for a result that can be repeated.",
        "int or Generator, optional",
    ),
    "verbose": _unchecked("Show progress.", "bool"),
    "tol": Option(
        """The relative duality gap, residual or step to stop at. The solver's function in `solvers`
        says which it is, and has the default.""",
        least=0,
    ),
    "max_iter": Option("The most iterations. Stopping there gives a `ConvergenceWarning`."),
    "dictionary_size": Option(
        """How many other samples each may draw on, such as 2048, for a time that is linear in n.
        They are those around it, and some at random. A duality gap is then that of the smaller
        problem. By default all may.""",
        least=2,
    ),
}


def documented(*sources: Any, **options: Option) -> Callable[[Public], Public]:
    """Give a function or dataclass these options, and those of some `sources` that are documented.

    The line {parameters} of its docstring then describes all that the docstring itself does not.
    """

    def decorate(public: Public) -> Public:
        borrowed = {name: x for source in sources for name, x in _table_of(source).items()}
        public._options = _table_of(public) | borrowed | options  # type: ignore[attr-defined]
        text = public.__doc__ or ""
        own = ", ".join(re.findall(r"^ *(\w+(?:, \w+)*) : ", text, re.M)).split(", ")

        def entries(line: re.Match[str]) -> str:
            lines = [_entry(name, x) for name, x in options_of(public).items() if name not in own]
            heading = [] if "Parameters\n" in text else ["Parameters", "----------"]
            return textwrap.indent("\n".join(heading + lines), line[1])

        public.__doc__ = re.sub(r"^( *)\{parameters\}$", entries, text, flags=re.M)
        return public

    return decorate


def _table_of(public: Any) -> dict[str, Option]:
    fields = dataclasses.fields(public) if dataclasses.is_dataclass(public) else ()
    own = {field.name: field.metadata["option"] for field in fields if field.metadata}
    return {**getattr(public, "_options", {}), **own}


@functools.cache
def options_of(public: Any) -> dict[str, Option]:
    """Return the options among the parameters of a function or class. A subclass's come first."""
    table, parameters = COMMON | _table_of(public), inspect.signature(public).parameters
    in_classes = [
        name for x in getattr(public, "__mro__", ()) for name in inspect.get_annotations(x)
    ]
    positional = [name for name, x in parameters.items() if x.kind is not x.KEYWORD_ONLY]
    return {
        name: table[name]._replace(
            meaning=" ".join(table[name].meaning.split()),
            annotation=table[name].annotation or parameters[name].annotation,
        )
        for name in dict.fromkeys([*positional, *in_classes, *parameters])
        if name in table and name in parameters
    }


def _entry(name: str, option: Option) -> str:
    choices = ", ".join(json.dumps(choice) for choice in option.choices if choice is not None)
    kind = option.kind or (option.types[0].__name__ if option.types else f"{{{choices}}}")
    meaning = textwrap.indent(textwrap.fill(option.meaning, 92, break_on_hyphens=False), "    ")
    return f"{name} : {kind}{', optional' * (None in option.choices)}\n{meaning}".rstrip()


def check_fields(record: Any) -> None:
    """Refuse a dataclass whose options are not of their types, or not within their bounds."""
    for name, option in options_of(record.__class__).items():
        option.check(name, getattr(record, name))


def from_dict(kind: type[Value], given: Mapping[str, Any], owner: str) -> Value:
    """Return the dataclass of a user's dict of options, which is the parameter `owner`."""
    options = options_of(kind)  # type: ignore[arg-type]
    for name in given:
        check_choice(f"Each {owner} option", name, options)
    return kind(**{x: options[x].check(f"{owner}'s {x}", value) for x, value in given.items()})


def warn_of_ignored(setting: str, **is_given: Any) -> None:
    """Name the options that were given, though they have no effect with this setting."""
    if names := [name for name, given in is_given.items() if given]:
        verb = "has" if len(names) == 1 else "have"
        warn(f"{' and '.join(names)} {verb} no effect with {setting}.")
