"""The manual's examples run, and its links lead somewhere."""

import re
import textwrap
from pathlib import Path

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
    "files.md": "len(result.scrs) > 20",
    "live.md": "len(phasic) == eda.size and max(phasic) > 0.5",
    "mne.md": "0 < erp.nave < 14 and scr.data.max() > 1e-8",
    "neurokit.md": "'EDA_Driver' in signals",
    "outputs.md": "len(modelled.scrs) >= len(result.scrs) > 20",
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


@pytest.mark.parametrize("package", [osp, mne_ospeda])
def test_every_public_name_has_a_docstring_for_the_reference(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
