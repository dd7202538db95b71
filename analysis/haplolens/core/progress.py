"""Progress bars for a terminal or a notebook."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from haplolens.core.work import Progress


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each stage, with the time left. A log file gets one line as each stage starts."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    stages: dict[str, bars.TaskID] = {}
    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        disable=not live,
    ) as display:

        def report(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                for task in display.tasks:
                    display.update(task.id, completed=task.total)
                stages[stage] = display.add_task(stage)
                if not live:
                    console.print(stage, markup=False, highlight=False)
            display.update(stages[stage], completed=done, total=max(total, 1))

        yield report
        for task in display.tasks:
            display.update(task.id, completed=task.total)
