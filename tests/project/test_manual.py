"""The examples in the docstrings, the manual and the notebooks."""

import doctest
import json
import re
import shlex
import sys
import warnings
from pathlib import Path

import pytest
from helpers import easy
from released import public_objects
from sklearn.datasets import load_digits

import subspace_gpu as sg
from subspace_gpu.cli._parser import build_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
SUBKIT = """ssc_noisefree ssc_relaxed ssc_relaxed_lin ssc_relaxed_lin_ext ssc_relaxed_lin_acc
ssc_exact_fro ssc_exact_l1 ssc_exact_l1l2 lrr_noisefree lrr_relaxed lrr_relaxed_lin
lrr_relaxed_lin_ext lrr_relaxed_lin_acc lrr_exact_fro lrr_exact_l1 lrr_exact_l1l2
r_lrr_fro r_lrr_l1 r_lrr_l2 spatsc_noisefree osc_noisefree"""


@pytest.mark.needs("torch")
def test_docstrings():
    runner = doctest.DocTestRunner()
    for name, thing in public_objects():
        own = {thing.__name__: thing}
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__, own, name, None, 0))
    assert runner.tries > 40
    assert not runner.failures


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    """Python blocks run in order, commands parse, and links lead somewhere."""
    monkeypatch.chdir(tmp_path)
    digits, classes = load_digits(return_X_y=True)
    small = digits[:200], classes[:200].astype(str)
    monkeypatch.setattr("sklearn.datasets.fetch_openml", lambda *_, **__: small)
    text, names = page.read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        if re.search(r"^[^#\n]*cuda", block, re.M):
            compile(block, page.name, "exec")
        else:
            exec(block, names)
    for line in re.findall(r"^subspace-gpu (.*)", text, re.M):
        build_parser().parse_args(shlex.split(line, comments=True))
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        assert (path := page.parent / target if target else page).exists()
        assert not anchor or anchor in anchors_of(path)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs" / "reference.rst").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(sg.__all__)


def test_the_citation_has_this_version_and_each_model_its_source():
    assert f"version: {sg.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    sources = (ROOT / "docs" / "sources.md").read_text("utf-8")
    for name in sg.__all__:
        if name[0].isupper() and name != "AutoSubspaceClustering":
            cited = re.findall(r"(?:doi|arXiv):\S*\d", getattr(sg, name).__doc__)
            assert cited and all(identifier in sources for identifier in cited), name


def test_the_architecture_page_shows_the_code_as_it_stands():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    blocks = re.findall(r"```py\n(.*?)```", text, re.S)
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("subspace_gpu/*/*.py"))
    assert len(blocks) == 4
    for block in blocks:
        assert "".join(block.split()) in "".join(source.split()) and block.count("\n") <= 30


def test_the_model_that_the_architecture_page_adds(backend):
    text, names = (ROOT / "docs" / "architecture.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names)
    X, y = easy(p=60)
    model = names["CorrelationSubspaceClustering"]("auto", floor=0.7, random_state=0)
    labels = model.fit(backend.asarray(X)).predict(X)
    assert sg.metrics.clustering_accuracy(y, labels) == 1


@pytest.mark.parametrize("page", ["accuracy", "speed", "papers", "appendix"])
def test_each_table_of_figures_names_its_command_and_processor(page):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    captions = re.findall(r"^(.*)\n\n\|", text, re.M)
    assert captions
    for caption in captions:
        assert re.search(r", on (one core of )?the \w+\.\*$", caption), caption
        module, *sections = re.match(r"\*`(.*?)`", caption)[1].split()
        if module == "subspace-gpu":
            build_parser().parse_args(sections)
            continue
        source = (ROOT / "benchmarks" / f"{module.replace('.', '/')}.py").read_text("utf-8")
        assert set(sections) <= set(re.findall(r"\w+", source.rpartition("main(")[2]))


@pytest.mark.parametrize("function", SUBKIT.split())
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tol has no effect")  # in a closed form
def test_subkit_replacements(function):
    table = (ROOT / "docs" / "migrating.md").read_text("utf-8")
    call = re.search(rf"^\| `{function}` \| `(.*?)` \|", table, re.M)[1]
    X, y = easy(60, noise=0 if "noisefree" in function else 0.02)
    robust = {"r_lrr_fro": 3, "r_lrr_l1": 0.15}.get(function, 0.5)  # each noise has its own scale
    model = eval(f"sg.{call}", {"sg": sg, "K": 3, "lam": 0.2, "lam2": 0.1, "lam_robust": robust})
    assert (
        sg.metrics.clustering_accuracy(y, model.set_params(random_state=0, tol=1e-3).fit_predict(X))
        == 1
    )


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
@pytest.mark.slow
@pytest.mark.needs("matplotlib", "torch")
def test_notebooks(path, monkeypatch):
    monkeypatch.setenv("SUBSPACE_GPU_QUICK", "1")
    monkeypatch.chdir(path.parent)
    monkeypatch.setattr(sys, "path", list(sys.path))
    cells, names = json.loads(path.read_text("utf-8"))["cells"], {}
    assert any(cell.get("outputs") for cell in cells), "commit it with its outputs"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The labels are doubtful")  # the quick sizes are tiny
        for cell in cells:
            if cell["cell_type"] == "code":
                exec("".join(line for line in cell["source"] if line[0] != "%"), names)
    assert not names.get("faults")  # the backends that failed or differ
