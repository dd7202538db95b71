"""Making a run: `haplolens run`, for the command, the page and the API alike."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from haplolens.cells.clones.hierarchy import level_showing, levels_by_count
from haplolens.cells.curation.apply import with_samples_as_cells
from haplolens.cells.curation.replacing import are_same_cells, copy_of_log
from haplolens.cells.formats.subsets import edits_of_cells
from haplolens.cells.loading import Extras, Loaded, load, subset
from haplolens.cells.run import AddedSnvs, Run
from haplolens.cells.settings import Settings
from haplolens.cells.stored_results import Parts, StoredResults
from haplolens.core.errors import InputError
from haplolens.core.runs import decisions
from haplolens.core.runs.edits import Edit
from haplolens.core.runs.folder import Damaged, RunFolder, check_destination, is_run, reserved
from haplolens.core.runs.stored import StoredRun, continued
from haplolens.core.work import Work
from haplolens.reads.counting import clear_scratch
from haplolens.reads.settings import CountSettings


def run_with(paths: Sequence[str | Path], output: Path, options: dict[str, Any], work: Work) -> Run:
    """Load, analyse and store. Everything that can be checked at once is checked before reading starts."""
    left = dict(options)
    samples = left.pop("sample", None) or ()
    settings, extras, counting = (
        {item.name: left.pop(item.name) for item in fields(kind) if item.name in left}
        for kind in (Settings, Extras, CountSettings)
    )
    if left:
        raise InputError(f"There is no option {next(iter(left))!r}", remedy="See `haplolens run --help`.")
    asked = Settings(**settings)
    check_destination(output, Run.kind)
    further = Extras(**{name: Path(path).expanduser() for name, path in extras.items() if path})
    if further.curation:
        decisions.documents_to_link(further.curation, output)
    with reserved(output):
        loaded = load(paths, work, output, further, counting, asked, [samples] if isinstance(samples, str) else samples)
        if loaded.counts.from_reads and loaded.earlier is None and not is_run(output):
            # Counting may have taken hours, so its outcome is kept even if the analysis then fails.
            stored = store_counts(output, loaded)
            earlier = RunFolder.open(stored.path)
            loaded = replace(loaded, counts=stored.counts, earlier=earlier, recounted=False, is_subset=False)
        nothing_new = len(paths) == 1 and all(value is None for value in options.values())
        return create_run(output, loaded, settings, work, renew=nothing_new)


def run_subset(run: Run, cells: np.ndarray, output: Path, work: Work) -> Run:
    """Analyse some cells of a run again, with its settings and edits, as a new run."""
    with reserved(output):
        return create_run(output, subset(load([run.path], work), cells), {}, work)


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
    if source and loaded.is_subset and output.exists() and source.path.samefile(output):
        raise InputError(
            "a subset cannot replace the run that it is taken from", file=output, remedy="Choose another -o."
        )
    inherited, level, notes = _settings_of(source)
    if loaded.is_subset:  # its clones are others
        inherited, level = replace(inherited, clones=None), None
    chosen = replace(inherited, **settings)
    attempts = source.attempts if source and _calls_hold(source, loaded) else StoredResults(None)
    result, parts = attempts.analyse(lambda: loaded.counts, chosen, loaded.design, work, renew=renew)
    work.report("Saving the run")
    replaces = is_run(output) and not (source and source.path.samefile(output))
    set_aside = copy_of_log(output) if replaces and _has_edits_of_other_cells(output, loaded) else None
    run = Run(_store(output, loaded, parts, attempts.behind(parts, chosen)))
    if set_aside and decisions.linked_file(output):
        notes.append(
            f"The run that was in {output} is replaced, and its cells seem to be others. Its curation file still "
            f"applies: if the edits were for another sample, give a new one with --curation."
        )
    elif set_aside:
        StoredRun.save_log(run, [], [])
        notes.append(
            f"The run that was in {output} is replaced. Its cells seem to be others, so its edits were set aside. "
            f"To apply them all the same, add --edits {set_aside}"
        )
    elif replaces:
        notes.append(f"The run that was in {output} is replaced. Its edits and bookmarks are kept.")
    edits_in_folder = run.edits
    if loaded.curation:
        decisions.link(output, loaded.curation)
        run.catch_up()
    if decisions.linked_file(output):
        level = run.level or level
    run.counts = loaded.counts
    run.take_automatic(result)
    notes += _inherit(run, source, loaded, edits_in_folder)
    notes += _set_level(run, chosen.clones if "clones" in settings else level, "clones" in settings)
    if attempts.damage:
        notes.append(f"{attempts.damage.file} was damaged, so the calls were made again from the counts.")
    if run.attempts.is_outdated(0):
        notes.append(
            "Another version of haplolens made these calls, and they were kept. "
            f"To call again: haplolens run {output} -o {output}"
        )
    run.notes_on_creation = (*loaded.notes, *notes)
    return run


def _has_edits_of_other_cells(output: Path, loaded: Loaded) -> bool:
    replaced = Run(RunFolder.open(output))
    try:
        return bool(replaced.edits) and not are_same_cells(replaced.counts, loaded.counts)
    except Damaged:  # the usual reason for writing the same counts again
        return False


def _settings_of(source: Run | None) -> tuple[Settings, int | None, list[str]]:
    """The settings and the level that a new run starts from, and notes."""
    try:
        return (source.settings, source.level, []) if source else (Settings(), None, [])
    except Damaged:
        return (
            Settings(),
            None,
            ["The stored settings were damaged, so the defaults were used for any that were not given."],
        )


def _set_level(run: Run, level: int | None, is_count: bool) -> list[str]:
    """`--clones` counts the clones as the edits leave them, which may not be the level's own number."""
    notes = []
    if level is not None and is_count:
        counts = levels_by_count(run.finest)
        if level > max(counts):
            more = "A lower --clone-distance may find more."
            notes.append(f"--clones {level} had no effect: there are {max(counts)} tumour clones. {more}")
        elif level not in counts:
            notes.append(f"The edits leave no level of {level} tumour clones, so the nearest was taken.")
        level = level_showing(run.finest, level) if run.edits else level
    if level != run.level:
        run.save_level(level)
    return notes


def _calls_hold(source: Run, loaded: Loaded) -> bool:
    same = (loaded.design.normal_cells, loaded.design.masks) == (source.design.normal_cells, source.design.masks)
    return same and not loaded.recounted


def _store(output: Path, loaded: Loaded, present: Parts, with_earlier: Parts) -> RunFolder:
    """The earlier attempts stay in their own folder."""
    earlier = loaded.earlier
    parts: Parts = {"design": loaded.design, "counts": loaded.counts}
    if earlier:
        parts |= {
            name: earlier.stored_part(name) for name in ("snvs", "rna", *(() if loaded.recounted else ("counts",)))
        }
    if earlier and loaded.is_subset and earlier.has("snvs"):
        snvs = earlier.read("snvs", AddedSnvs).table
        parts["snvs"] = AddedSnvs(snvs[snvs["cell"].isin(loaded.counts.cells)].reset_index(drop=True))
    if loaded.new_snvs:
        parts["snvs"] = None  # those that were dropped on the page give way
    if earlier and output.exists() and earlier.path.samefile(output):
        earlier.save(StoredResults(earlier).dropped() | parts | with_earlier)
        return earlier
    folder = RunFolder.create(output, Run.kind, parts | present)
    clear_scratch(output)
    return folder


def _inherit(run: Run, source: Run | None, loaded: Loaded, edits_in_folder: Sequence[Edit]) -> list[str]:
    """Give a new run the bookmarks and edits of its inputs. Returns notes."""
    if source and source.bookmarks and not run.bookmarks and not loaded.is_subset:
        run.save_bookmarks(source.bookmarks)
    inherited = continued(source.edits if source else (), loaded.edits)
    sheets = tuple(with_samples_as_cells(run.automatic, sheet) for sheet in loaded.measured)
    if loaded.is_subset:
        inherited, sheets = (edits_of_cells(edits, set(loaded.counts.cells)) for edits in (inherited, sheets))
    log, notes = _with_measured(continued(continued(run.edits, edits_in_folder), inherited), sheets)
    if log != run.edits:
        run.save_log(log, [])
    else:
        run.save_checkpoints()
    return notes


def _with_measured(log: tuple[Edit, ...], sheets: tuple[Edit, ...]) -> tuple[tuple[Edit, ...], list[str]]:
    """A log with the edits of some ploidy sheets, and notes. Typing a command again must not undo later curation."""
    notes = []
    for sheet in sheets:
        alike = [i for i, edit in enumerate(log) if edit.kind == sheet.kind and set(edit.cells) & set(sheet.cells)]
        if alike and (log[alike[-1]].cells, log[alike[-1]].values) == (sheet.cells, sheet.values):
            notes.append(
                f"The measured ploidies are in the log already, as edit {alike[-1] + 1}. Later edits still apply."
            )
        else:
            log += (sheet,)
    return log, notes
