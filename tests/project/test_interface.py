"""Programs written against a release keep working. Each release adds its `interface.json`."""

import inspect
import json
import re
from pathlib import Path

import pytest
import released

import subspace_gpu as sg

RELEASES = sorted(Path(__file__).parents[1].glob("stored/*/interface.json"))

# Defaults that have changed since some release, each with its entry in the changelog.
NEW_DEFAULTS = {
    ("bench.run", "sizes"): "None",
    ("bench", "--sizes"): "None",
    ("bench", "--minutes"): "7.5",
    ("bench", "-o"): "None",
    ("bench", "--output"): "None",
    ("SparseSubspaceClustering", "affinity"): "'sharp'",
    ("L0SubspaceClustering", "affinity"): "'strongest'",
    ("LeastSquaresSubspaceClustering", "reg"): "None",
    ("OnlineSubspaceClustering", "assign"): "'auto'",
}
for name in [name for name in sg.__all__ if name.endswith("SubspaceClustering")]:
    NEW_DEFAULTS[name, "n_clusters"] = "'auto'"
    if not name.startswith(("Online", "Ordered")):
        NEW_DEFAULTS[name, "cut"] = "'auto'"


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def release(request):
    return json.loads(request.param.read_text())


def test_the_first_release_is_pinned():
    assert RELEASES[0].parent.name == "v1"


def test_parameters_keep_their_names_places_and_defaults(release):
    today = released.signatures()
    for name, then in release["signatures"].items():
        then = [[p, kind, NEW_DEFAULTS.get((name, p), default)] for p, kind, default in then]
        old = {parameter[0] for parameter in then}
        for place, parameter in enumerate(then):  # the order of keywords is no part of a call
            assert parameter in (
                today[name] if "KEYWORD_ONLY" in parameter else [today[name][place]]
            )
        for place, (parameter, kind, default) in enumerate(today[name]):
            if parameter not in old:
                assert default != "required", (name, parameter)
                assert kind == "KEYWORD_ONLY" or place >= len(then), (name, parameter)


def test_fitted_attributes_remain(release):
    today = released.fitted_attributes()
    for name, then in release["attributes"].items():
        assert not set(then) - set(today[name]), name


def test_commands_and_flags_remain(release):
    today = released.flags()
    for command, flags in release["flags"].items():
        for flag, then in flags.items():
            flag = flag.replace("--random-state", "--seed")  # the manual never showed the first
            now, default = today[command][flag], NEW_DEFAULTS.get((command, flag), then["default"])
            assert (now["values"], now["default"]) == (then["values"], default), flag
            assert set(then["choices"]) <= set(now["choices"]), flag


def documented():
    for name, thing in released.public_objects():
        yield name, thing
        if inspect.isclass(thing):
            yield from ((f"{name}.{part}", method) for part, method in released.methods(thing))


@pytest.mark.parametrize("thing", dict(documented()).values(), ids=list(dict(documented())))
def test_every_parameter_is_documented(thing):
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: :.*)?$", inspect.getdoc(thing), re.M)
    names = {name for entry in entries for name in entry.split(", ")}
    is_interface = getattr(thing, "_is_protocol", False)  # which cannot be called
    assert is_interface or set(inspect.signature(thing).parameters) - {"self"} <= names


@pytest.mark.parametrize("thing", dict(documented()).values(), ids=list(dict(documented())))
def test_the_source_of_every_public_name_can_be_shown(thing):
    assert re.search(rf"(def|class) {thing.__name__}\b", inspect.getsource(thing))
