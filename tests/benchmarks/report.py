"""Progress, tables, and their places in the docs page."""

import re
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

DOCS = Path(__file__).parents[2] / "docs"


def each(function, cases, title, jobs):
    results = Parallel(jobs, return_as="generator")(delayed(function)(*case) for case in cases)
    return list(tqdm(results, total=len(cases), desc=title))


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(folder, name, text):
    """Replace what stands between the two marks of a name."""
    page = folder / "benchmark.md"
    source = (page if page.exists() else DOCS / page.name).read_text(encoding="utf-8")
    marks = rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)"
    updated, count = re.subn(marks, lambda found: f"{found[1]}{text}\n{found[2]}", source, flags=re.DOTALL)
    assert count == 1, name
    page.write_text(updated, encoding="utf-8")
