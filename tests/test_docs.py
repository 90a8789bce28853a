"""The manual's examples run as written, page by page, each in an empty folder.

A block whose first line is a comment with a file's name is saved as that file. Other Python blocks
are executed, and so is every `windbid` line of a shell block.
"""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh|csv)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search(r"^(windbid |```python)", page.read_text("utf-8"), re.M)],
    ids=lambda page: page.name,
)
def test_examples_run(page, windbid):
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if file := re.match(r"# (\w+\.(py|toml|csv))\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for line in re.findall(r"^windbid (.*)", code, re.M):
                done = windbid(*shlex.split(line, comments=True))
                assert done.status == 0, done.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
