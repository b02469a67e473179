"""The manual's examples run, and its references match the product."""

import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

import igr
from igr.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = runpy.run_path(str(ROOT / "docs" / "write_commands.py"))


def blocks(page):
    """The language and text of each block to run. Only the tutorial's commands make their own files."""
    languages = "python|bash" if page.stem == "tutorial" else "python"
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        else:
            program, *arguments = shlex.split(text)
            run = cli(*arguments)
            assert (program, run.status) == ("igr", 0), run.err


def test_the_readmes_links_lead_to_files():
    links = re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {f"docs/{page.name}" for page in PAGES[1:]} - set(links) == {"docs/index.md"}


def test_the_command_reference_is_current():
    assert COMMANDS["PAGE"].read_text(encoding="utf-8") == COMMANDS["page"](), "run docs/write_commands.py"


def test_every_help_has_an_example():
    assert [name for name, text in COMMANDS["helps"](get_command(app), "igr") if "Example" not in text] == []


def test_the_api_reference_lists_exactly_the_public_names():
    modules = [igr, *(importlib.import_module(f"igr.{name}") for name in igr._SUBPACKAGES)]
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__ if getattr(module, name)}
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    assert set(listed) == public
