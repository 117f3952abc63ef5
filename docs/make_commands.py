"""Writes docs/commands.md from the command line's own definitions: `python -m docs.make_commands`."""

import inspect
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from typer.main import get_command

from rtbci.cli import app

PAGE = Path(__file__).with_name("commands.md")
_INTRODUCTION = """\
# Commands

<!-- Made from the code by `python -m docs.make_commands`. Change the help texts in rtbci/cli, not this page. -->

`rtbci COMMAND --help` prints the same, and `rtbci --version` the version. Results go to stdout, progress and logs to
stderr. The exit status is 0 when done, 2 for bad input, and 1 for anything else.
`CONFIG` is a preset's name or a TOML file; see [Configuration](configuration.md).
"""


def _placeholder(parameter: Any, annotation: Any) -> str:
    if get_origin(annotation) is Literal:
        return "|".join(get_args(annotation))
    if parameter.metavar:
        return parameter.metavar
    if parameter.param_type_name == "option" and annotation in (int, float, int | None, float | None):
        return "N"
    return parameter.name.upper()


def _form(parameter: Any, names: list[str], placeholder: str) -> str:
    if parameter.param_type_name == "argument":
        return placeholder
    return ", ".join(names) + ("" if parameter.is_flag else f" {placeholder}")


def _in_usage(parameter: Any, placeholder: str) -> str:
    form = _form(parameter, [min(parameter.opts, key=len)], placeholder)
    if parameter.required or form.startswith("["):
        return form
    return f"[{form}]..." if parameter.multiple else f"[{form}]"


def _meaning(parameter: Any) -> str:
    default = parameter.default
    if parameter.required or default is None or isinstance(default, bool):
        return parameter.help or ""
    shown = default.as_posix() if isinstance(default, Path) else default
    return f"{parameter.help or ''} Default: `{shown}`.".strip()


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _section(name: str, command: Any) -> list[str]:
    annotations, usage, rows = get_type_hints(command.callback), ["rtbci", name], []
    for parameter in command.params:
        placeholder = _placeholder(parameter, annotations[parameter.name])
        usage.append(_in_usage(parameter, placeholder))
        if meaning := _meaning(parameter):
            rows.append(_row(f"`{_form(parameter, sorted(parameter.opts, key=len), placeholder)}`", meaning))
    lines = ["", f"## rtbci {name}", "", inspect.cleandoc(command.help), "", "```text", " ".join(usage), "```"]
    return [*lines, "", "| Argument | Meaning |", "|---|---|", *rows] if rows else lines


def make_page() -> str:
    group: Any = get_command(app)
    lines = [_INTRODUCTION, "| Command | Does |", "|---|---|"]
    for name, command in group.commands.items():
        lines.append(_row(f"[`{name}`](#rtbci-{name})", command.help.strip().splitlines()[0]))
    for name, command in group.commands.items():
        lines += _section(name, command)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(make_page(), encoding="utf-8", newline="\n")
