import re
import shlex
from importlib import import_module, invalidate_caches
from pathlib import Path
from unittest.mock import patch

import pytest

from ecg_torch.cli.config import compose
from ecg_torch.io import formats
from ecg_torch.io.formats import registry
from ecg_torch.training import ecg as ecg_tasks
from ecg_torch.training.runs.schema import TASKS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


def run_examples(page, monkeypatch, folder):
    """A block whose first line is a comment with a file name is written to that file."""
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    for package in (formats, ecg_tasks):  # as if the guides' files were written into the clone
        own = folder.joinpath(*package.__name__.split("."))
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(own)])
    monkeypatch.setattr(registry, "FORMATS", [*registry.FORMATS])
    namespace = {}
    with patch.dict(TASKS):
        for block in (*blocks(page, "yaml"), *blocks(page, "python")):
            if name := re.match(r"# (\S+\.(?:py|yaml))\n", block):
                Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(name[1]).write_text(block[name.end() :], "utf-8")
                invalidate_caches()
            else:
                exec(compile(block, page.name, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("page", pages_with("python"))
def test_examples_run(page, tmp_path, monkeypatch):
    assert run_examples(page, monkeypatch, tmp_path)


def test_the_worked_example_on_the_real_record(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("ECG_TORCH_DATA", str(real_data("mitdb").parent))
    found = run_examples(ROOT / "docs/example.md", monkeypatch, tmp_path)
    assert not found["database"].simulated
    assert found["result"].counts["V"] > 10
    assert (tmp_path / "record.png").exists()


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
