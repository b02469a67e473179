"""Rewrites commands.md from the commands' own help."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from igr.cli.main import app

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """# Commands

Results go to standard output, and progress, notes and warnings to standard error. Bad input ends with status 2 and a
message that names the cause. With `--json`, standard output is one object, in which a number that is not finite is
`null`. `python -m igr` is the same as `igr`.
"""


def helps(command: Any, name: str, parent: Any = None) -> Iterator[tuple[str, str]]:
    """Each command's full name and help, at a fixed width."""
    context = command.context_class(command, parent, name, terminal_width=110, **command.context_settings)
    yield context.command_path, command.get_help(context)
    for child_name, child in getattr(command, "commands", {}).items():
        yield from helps(child, child_name, context)


def page() -> str:
    sections = [f"## {name}\n\n```text\n{text}\n```\n" for name, text in helps(get_command(app), "igr")]
    return "\n".join([INTRODUCTION, *sections])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
