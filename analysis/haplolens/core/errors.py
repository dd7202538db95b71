"""The ways in which work stops short without being a bug."""

from collections.abc import Iterable
from os import PathLike


class InputError(ValueError):
    """Something that the user can mend: says where, what is wrong and what to do."""

    def __init__(
        self, problem: str, *, file: str | PathLike[str] | None = None, line: int | None = None, remedy: str = ""
    ) -> None:
        self.problem, self.file, self.line, self.remedy = problem, file, line, remedy
        place = "" if file is None else f"{file}: " if line is None else f"{file}, line {line}: "
        super().__init__(f"{place}{problem.rstrip('.')}. {remedy}".strip())

    def __reduce__(self) -> tuple[object, ...]:
        """Keep the parts when the error travels back from a cluster's worker."""
        return _rebuild, (self.problem, self.file, self.line, self.remedy)


def _rebuild(problem: str, file: str | None, line: int | None, remedy: str) -> InputError:
    return InputError(problem, file=file, line=line, remedy=remedy)


class ByProduct(InputError):
    """A file that a program leaves beside its results, and that is no input. In a folder it is passed over."""


class Cancelled(Exception):
    """The user asked for the running job to stop. Any text says what the job left behind."""


def listing(names: Iterable[object], most: int = 3) -> str:
    """Name a few things for a message: 'a, b, c and 12 more'."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
