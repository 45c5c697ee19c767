"""The README and the manual say what the product does."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from epimap_service.settings import Settings
from tests.expectations import fits
from tests.servers import environment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = [
    pytest.param(language, code, id=f"{page.stem}-{language}")
    for page in PAGES
    for language, code in re.findall(
        r"```(sh|console|python)\n(.*?)```", page.read_text("utf-8"), re.S
    )
    if not code.startswith("make ")
]


@pytest.mark.parametrize(("language", "code"), SNIPPETS)
def test_a_snippet_runs(service, tmp_path, language, code):
    code = code.replace("http://127.0.0.1:8000", service.url).replace("curl ", "curl --fail ")
    if language == "console":
        code, _, answer = code.removeprefix("$ ").partition("\n")
    command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = environment() | {"PATH": path, "no_proxy": "127.0.0.1"}
    run = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    if language == "console":
        assert fits(json.loads(answer), json.loads(run.stdout))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_setting_is_listed():
    listed = set(
        re.findall(r"^\| `EPIMAP_(\w+)`", (ROOT / "docs/settings.md").read_text("utf-8"), re.M)
    )
    assert listed == {name.upper() for name in Settings.model_fields}
