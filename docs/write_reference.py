"""Rewrites the commands' part of reference.md from the commands themselves: `make docs`."""

from pathlib import Path

import typer.main

from haplolens_app.cli import build

PAGE = Path(__file__).with_name("reference.md")
MARK = "<!-- Below this line the page is written by `make docs`. -->\n"


def _row(parameter):
    if parameter.param_type_name == "argument":
        name = parameter.name.upper() + "..." * (parameter.nargs == -1)
    else:
        name = " ".join(filter(None, [", ".join([*parameter.opts, *parameter.secondary_opts]), parameter.metavar]))
    default = f" Default: `{parameter.default}`." if parameter.default not in (None, False, ()) else ""
    cells = f"`{name}`", f"{parameter.help or ''}{default}"
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def updated(page):
    lines = [page.partition(MARK)[0] + MARK]
    for name, command in typer.main.get_command(build()).commands.items():
        lines += [f"### haplolens {name}\n", f"{command.help}\n", "| Argument or flag | Meaning |", "|---|---|"]
        lines += [*map(_row, command.params), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text()))
