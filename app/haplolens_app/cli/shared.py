"""What commands have in common: flags derived from settings, progress bars and notes."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from haplolens.core.errors import InputError
from haplolens.core.options import Option, options_of
from haplolens.core.progress import progress_bars
from haplolens.core.work import Work

if TYPE_CHECKING:
    from haplolens.core.runs.stored import StoredRun

Output = Annotated[Path, typer.Option("--output", "-o", help="Where to write.", metavar="PATH", show_default=False)]
Jobs = Annotated[
    int | None, typer.Option(help="Threads to use. By default every core.", metavar="NUMBER", show_default=False)
]
Clones = Annotated[
    int | None,
    typer.Option(
        min=1, help="Number of tumour clones to show, in this output only.", metavar="NUMBER", show_default=False
    ),
]
Scheduler = Annotated[str | None, typer.Option(help="Address of a Dask scheduler to run on.", show_default=False)]


def _parameter(option: Option, panel: str) -> inspect.Parameter:
    shown = "" if option.default is None else f" Default: {option.default}."
    metavar = "|".join(option.choices) or ("SIZE" if option.size else "TEXT" if option.type is str else "NUMBER")
    switch = option.type is bool
    flag = typer.Option(
        f"{option.flag}/--no-{option.flag[2:]}" if switch else option.flag,
        help=option.help + shown,
        metavar=None if switch else metavar,
        show_default=False,
        rich_help_panel=panel,
    )
    annotation: Any = Annotated[bool | None, flag] if switch else Annotated[str | None, flag]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_settings(
    settings_class: type, parameter: str = "settings", panel: str = "Settings", skip: Iterable[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each setting. Its `parameter` receives a dict of those that were typed."""
    options = [option for option in options_of(settings_class) if option.name not in set(skip)]

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(function)
        def command(**values: Any) -> None:
            typed = {option: values.pop(option.name) for option in options}
            function(**values, **{parameter: {o.name: o.parse(v) for o, v in typed.items() if v is not None}})

        declared = inspect.signature(function, eval_str=True).parameters
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in declared.values() if p.name != parameter]
        parameters += [_parameter(option, panel) for option in options]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


@contextmanager
def working(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Work]:
    """Work that shows its progress on standard error."""
    with progress_bars() as progress, Work.connected(jobs, scheduler, progress) as work:
        yield work


def show_sources(sources: Iterable[str]) -> None:
    """Say what each file was taken for."""
    for source in sources:
        print(f"Input: {source}", file=sys.stderr)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def opened_with(path: Path, clones: int | None) -> "StoredRun":
    """A run of any kind, at the level that `--clones` asks for."""
    from haplolens.cells.run import Run
    from haplolens.kinds import open_any

    run = open_any(path)
    if clones is not None and not isinstance(run, Run):
        raise InputError("--clones is for single-cell runs", file=path, remedy="Leave it out.")
    return run.with_clones(clones) if isinstance(run, Run) else run
