"""The layout of `--help`: plain text under headings.

Typer's boxed layout cuts long flags short in a terminal of 80 columns, and shows a type for flags that take no value.
`context` and `formatter` are of classes that Typer keeps private.
"""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption


def _label(option: TyperOption) -> str:
    """As in `-o, --output PATH` or `--skip-duplicates / --no-skip-duplicates`."""
    flags = ", ".join(sorted(option.opts, key=len))
    if option.is_flag:
        return " / ".join([flags, *option.secondary_opts])
    return f"{flags} {option.metavar or 'VALUE'}"


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=24)


def _parameters(command: TyperCommand | TyperGroup, context: Any) -> dict[str, list[tuple[str, str]]]:
    """The label and the help of each argument and option, by heading."""
    sections = defaultdict(list)
    for parameter in command.get_params(context):
        if (record := parameter.get_help_record(context)) is None:
            continue
        if isinstance(parameter, TyperOption):
            sections[parameter.rich_help_panel or "Options"].append((_label(parameter), record[1]))
        else:
            sections["Arguments"].append((str(parameter.name), record[1]))
    return sections


class Command(TyperCommand):
    def format_options(self, context: Any, formatter: Any) -> None:
        _write_sections(formatter, _parameters(self, context))


class Commands(TyperGroup):
    def format_options(self, context: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for name, command in self.commands.items():
            assert isinstance(command, Command)
            sections[str(command.rich_help_panel)].append((name, (command.help or "").partition("\n\n")[0]))
        _write_sections(formatter, sections | _parameters(self, context))
