"""The public interface as plain data. `python tests/released.py` prints that of this checkout."""

import argparse
import inspect
import json

import subspace_gpu as sg
from subspace_gpu.cli._parser import build_parser


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_objects():
    for name in sg.__all__:
        if inspect.ismodule(found := getattr(sg, name)):
            yield from ((f"{name}.{part}", getattr(found, part)) for part in found.__all__)
        else:
            yield name, found


def methods(kind):
    """Those that the package defines, not those that scikit-learn's bases bring."""
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if name[0] != "_" and method.__module__.startswith("subspace_gpu"):
            yield name, method


def signatures():
    found = {}
    for name, thing in public_objects():
        found[name] = parameters(thing)
        if inspect.isclass(thing):
            found |= {f"{name}.{part}": parameters(method) for part, method in methods(thing)}
    return found


def fitted_attributes():
    X = sg.datasets.make_subspaces(45, 10, 3, 2, ordered=True, random_state=0)[0]
    models = {name: getattr(sg, name)(3) for name in sg.__all__ if name.endswith("Clustering")}
    models["assign=spectral"] = sg.OnlineSubspaceClustering(3, assign="spectral")
    found = {}
    for name, model in models.items():
        model.set_params(random_state=0).fit(X)
        found[name] = sorted(a for a in dir(model) if a.endswith("_") and a[0] != "_")
    return found


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "values": repr(action.nargs),
                "default": str(action.default),
                "choices": list(action.choices or []),
            }
            for action in parser._actions
            for flag in action.option_strings
            or [f"{parser._get_positional_actions().index(action)}"]
        }
        for command, parser in ({"": build_parser()} | commands.choices).items()
    }


if __name__ == "__main__":
    parts = {"signatures": signatures(), "attributes": fitted_attributes(), "flags": flags()}
    sections = [
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        for part, entries in parts.items()
    ]
    print("{" + "\n},\n".join(sections) + "\n}}")
