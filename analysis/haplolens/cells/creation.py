"""Making a run: `haplolens run`, for the command, the page and the API alike."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from haplolens.cells.attempts import Attempts, Parts
from haplolens.cells.curation.apply import with_samples_as_cells
from haplolens.cells.loading import Extras, Loaded, load
from haplolens.cells.run import Run
from haplolens.cells.settings import Settings
from haplolens.core.errors import InputError
from haplolens.core.runs.edits import Edit
from haplolens.core.runs.folder import RunFolder, check_destination, is_run
from haplolens.core.runs.stored import continued
from haplolens.core.work import Work
from haplolens.reads.counting import clear_scratch
from haplolens.reads.settings import CountSettings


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
        stored = store_counts(output, loaded)
        loaded = replace(loaded, counts=stored.counts, earlier=RunFolder.open(stored.path), recounted=False)
    nothing_new = len(paths) == 1 and all(value is None for value in options.values())
    return create_run(output, loaded, settings, work, renew=nothing_new)


def store_counts(output: Path, loaded: Loaded) -> Run:
    """A run that is only counted."""
    run = Run(RunFolder.create(output, Run.kind, {"counts": loaded.counts, "design": loaded.design}))
    clear_scratch(output)
    return run


def create_run(output: Path, loaded: Loaded, settings: Mapping[str, Any], work: Work, renew: bool = False) -> Run:
    """Analyse inputs and store the run. `settings` override an earlier run's. On failure `output` is unchanged.

    With `renew`, calls that another version made are made again.
    """
    check_destination(output, Run.kind)
    source = None if loaded.earlier is None else Run(loaded.earlier)
    chosen = replace(source.settings if source else Settings(), **settings)
    attempts = source.attempts if source and _calls_hold(source, loaded) else Attempts(None)
    result, parts = attempts.analyse(lambda: loaded.counts, chosen, loaded.design, work, renew=renew)
    work.report("Saving the run")
    run = Run(_store(output, loaded, parts, attempts.behind(parts, chosen)))
    run.counts = loaded.counts
    run.take_automatic(result)
    _inherit(run, source, loaded)
    if run.attempts.is_outdated(0):
        again = f"haplolens run {output} -o {output}"
        run.notes_on_creation += (f"The calls are another version's, and were kept. To call again: {again}",)
    return run


def _calls_hold(source: Run, loaded: Loaded) -> bool:
    same = (loaded.design.normal_cells, loaded.design.masks) == (source.design.normal_cells, source.design.masks)
    return same and not loaded.recounted


def _store(output: Path, loaded: Loaded, present: Parts, with_earlier: Parts) -> RunFolder:
    """The earlier attempts stay in their own folder."""
    earlier = loaded.earlier
    parts: Parts = {"design": loaded.design, "counts": loaded.counts}
    if earlier:
        parts |= {name: earlier.kept(name) for name in ("snvs", "rna", *(() if loaded.recounted else ("counts",)))}
    if loaded.new_snvs:
        parts["snvs"] = None  # those that were dropped on the page give way
    if earlier and output.exists() and earlier.path.samefile(output):
        earlier.save(Attempts(earlier).dropped() | parts | with_earlier)
        return earlier
    folder = RunFolder.create(output, Run.kind, parts | present)
    clear_scratch(output)
    return folder


def _inherit(run: Run, source: Run | None, loaded: Loaded) -> None:
    """Give a new run the bookmarks and edits of its inputs."""
    if source and source.bookmarks and not run.bookmarks:
        run.save_bookmarks(source.bookmarks)
    log = continued(continued(run.edits, source.edits if source else ()), loaded.edits)
    log, repeated = _with_measured(log, tuple(with_samples_as_cells(run.automatic, own) for own in loaded.measured))
    if log != run.edits:
        run.save_log(list(log), [])
    run.notes_on_creation = (*loaded.counts.notes, *loaded.notes, *repeated)
    if (asked := run.settings.clones) and asked > (found := int((~run.result.clones.normal).sum())):
        note = (
            f"--clones {asked} had no effect: there are {found} tumour clones. A lower --clone-distance may find more."
        )
        run.notes_on_creation += (note,)


def _with_measured(log: tuple[Edit, ...], sheets: tuple[Edit, ...]) -> tuple[tuple[Edit, ...], list[str]]:
    """A log with the edits of some ploidy sheets, and notes. Typing a command again must not undo later curation."""
    notes = []
    for sheet in sheets:
        alike = [i for i, edit in enumerate(log) if edit.kind == sheet.kind and set(edit.cells) & set(sheet.cells)]
        if alike and (log[alike[-1]].cells, log[alike[-1]].values) == (sheet.cells, sheet.values):
            notes.append(f"The measured ploidies are in the log already, as edit {alike[-1] + 1}. Later edits stand.")
        else:
            log += (sheet,)
    return log, notes
