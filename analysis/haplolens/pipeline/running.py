"""`haplolens run`, for the command and the API alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from haplolens.io.run_folder import RunFolder, check_destination, is_run
from haplolens.model.count_settings import CountSettings
from haplolens.model.errors import InputError
from haplolens.model.settings import Settings
from haplolens.model.work import Work
from haplolens.pipeline.cells import Run
from haplolens.pipeline.loading import Extras, load


def run_with(paths: Sequence[str | Path], output: Path, options: dict[str, Any], work: Work) -> Run:
    """Load, analyse and store. Everything that can be checked at once is checked before reading starts."""
    left = dict(options)
    settings, extras, counting = (
        {item.name: left.pop(item.name) for item in fields(kind) if item.name in left}
        for kind in (Settings, Extras, CountSettings)
    )
    if left:
        raise InputError(f"There is no option {next(iter(left))!r}", remedy="See `haplolens run --help`.")
    asked = Settings(**settings)
    check_destination(output, Run.kind)
    loaded = load(
        paths,
        work,
        output,
        Extras(**{name: Path(path).expanduser() for name, path in extras.items() if path}),
        counting,
        asked,
    )
    if loaded.counts.from_reads and loaded.earlier is None and not is_run(output):
        # Counting may have taken hours, so its outcome is kept even if the analysis then fails.
        loaded = replace(loaded, earlier=RunFolder.open(Run.store_counts(output, loaded).path), recounted=False)
    return Run.create(output, loaded, settings, work)
