"""The manual's examples run, and its links lead somewhere."""

import ast
import doctest
import inspect
import re
import textwrap
import tomllib
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_ospeda
import neurokit_ospeda as osp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for page in PAGES}
# What each page's examples must have achieved.
CHECKS = {
    "adaptive.md": "result.estimates['noise'] > 0",
    "analysis.md": "roc.mean > 0.6 and effect.p < 0.001",
    "artefacts.md": "list(result.artefacts['reason']) == ['dropout', 'excluded']",
    "method.md": "len(result.scrs) > 20",
    "files.md": "len(result.scrs) > 20",
    "live.md": "len(phasic) == eda.size and max(phasic) > 0.5",
    "mne.md": "0 < erp.nave < 14 and scr.data.max() > 1e-8",
    "neurokit.md": "'EDA_Driver' in signals",
    "outputs.md": "len(modelled.scrs) >= len(result.scrs) > 20",
    "reporting.md": "'adaptive' in osp.describe(result)",
    "study.md": "summary['n_scrs'][0] > 20",
}


@pytest.mark.parametrize("page", [name for name, blocks in EXAMPLES.items() if blocks])
def test_examples(page, python, tmp_path):
    (tmp_path / "study").mkdir()
    columns = np.c_[np.arange(1200) / 4, osp.simulate(snr=30).eda]
    np.savetxt(tmp_path / "study/p01.csv", columns, delimiter=",", header="time,EDA", comments="")
    body = "\n".join([*EXAMPLES[page], f"print('achieved:', {CHECKS[page]})"])
    script = "if __name__ == '__main__':\n" + textwrap.indent(body, "    ")  # or each worker process would run it too
    assert "achieved: True" in python(script)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


PUBLIC = [getattr(package, name) for package in (osp, mne_ospeda) for name in package.__all__ if name[0] != "_"]


@pytest.mark.parametrize("public", [*filter(inspect.isfunction, PUBLIC), osp.Live], ids=lambda each: each.__qualname__)
def test_each_docstring_has_an_example_that_holds(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    with mne.use_log_level("warning"):
        outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


def test_the_reference_has_every_public_name():
    listed = re.findall(r"auto\w+:: (\S+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    names = [
        f"{package.__name__}.{name}" for package in (osp, mne_ospeda) for name in package.__all__ if name[0] != "_"
    ]
    assert sorted(listed) == sorted(names) and all(public.__doc__ for public in PUBLIC)


@pytest.mark.parametrize("options", [osp.OspedaOptions, osp.AdaptiveOptions])
def test_the_docstrings_of_the_options_have_each_with_its_default(options):
    described = {}
    for names, defaults in re.findall(r"(?m)^ *([\w, ]+) : .*?(?:default (.*))?$", options.__doc__):
        values = map(ast.literal_eval, re.split(", | and ", defaults)) if defaults else [None]
        described |= dict(zip(names.split(", "), values, strict=True))
    assert described == vars(options()) | {"scoring": None, "exclude": None}


def test_the_oldest_run_pins_each_floor_and_the_citation_the_version():
    floors = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    pins = (ROOT / ".ci/oldest.txt").read_text("utf-8")
    for floor in floors:
        assert re.search(rf"(?m)^{re.escape(floor.replace('>=', '=='))}(\.0)*$", pins), floor
    assert f"version: {osp.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
