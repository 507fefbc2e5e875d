import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

from ecg_torch.cli.config import compose

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_examples_run(page, tmp_path, monkeypatch):
    """A block whose first line is a comment with a file name is written to that file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {}
    for language in ("yaml", "python"):
        for block in blocks(page, language):
            if name := re.match(r"# (\S+\.(?:py|yaml))\n", block):
                Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(name[1]).write_text(block, "utf-8")
            elif language == "python":
                exec(compile(block, page.name, "exec"), namespace)
    assert namespace


@pytest.mark.parametrize("page", pages_with("sh"))
def test_experiments_and_keys_in_commands_exist(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if any(word.startswith("experiment=") for word in words) and "--config-dir" not in words:
            settings = [word for word in words if re.match(r"[a-z+][\w./]*=", word)]
            first_of_sweeps = [re.match(r"[^,\[]*(\[.*?\])?", word)[0] for word in settings]
            assert compose(first_of_sweeps).task


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text("utf-8")


def test_the_api_page_lists_exactly_the_public_names():
    rows = re.findall(
        r"^\| `(ecg_torch[.\w]*)` \| (.*) \|$", (ROOT / "docs/api.md").read_text(), re.M
    )
    listed = {package: set(re.findall(r"`(\w+)`", names)) for package, names in rows}
    packages = [
        "ecg_torch",
        *(f"ecg_torch.{f.parent.name}" for f in ROOT.glob("ecg_torch/*/__init__.py")),
    ]
    modules = [module for module in map(import_module, packages) if hasattr(module, "__all__")]
    assert listed == {module.__name__: set(module.__all__) for module in modules}
    assert all(hasattr(module, name) for module in modules for name in module.__all__)
