"""Splitting files into tasks, and running those that an earlier attempt has not finished."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from haplolens.core.errors import InputError
from haplolens.core.work import Work
from haplolens.reads.formats.alignments import Alignments, unsorted
from haplolens.reads.formats.bam_index import read_bam_index
from haplolens.reads.formats.inflate import Inflater
from haplolens.reads.formats.tallies import FIELDS, load_tally, save_tally
from haplolens.reads.layout import Layout
from haplolens.reads.model import CellSource, ReadFilter, Region, Tally
from haplolens.reads.scan.compiled import BadRecord, CompiledCounter
from haplolens.reads.scan.merge import Census
from haplolens.reads.scan.plain import PlainCounter

# Compressed bytes per task: enough tasks to keep cores evenly busy, and none so large that its tally fills memory.
TASKS_WANTED, FEWEST_TASK_BYTES, MOST_TASK_BYTES = 64, 1 << 20, 1 << 26


@dataclass(frozen=True)
class Library:
    """A file of reads, and how its cells are named."""

    alignments: Alignments
    source: CellSource
    name: str  # of the cell, when the file is one
    sample: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Task:
    """Regions of one file. A task carries all that it needs, so a cluster's workers share only the input files."""

    library: Library
    filters: ReadFilter
    regions: tuple[Region, ...]


def count_plainly(task: Task) -> Tally:
    counter = PlainCounter(task.filters, task.library.source)
    with task.library.alignments.open() as file:
        for region in task.regions:
            counter.add(region, file.fetch(tid=region.contig, start=region.start, stop=region.end))
    return counter.tally()


def count_task(task: Task) -> Tally:
    alignments = task.library.alignments
    if alignments.is_cram:
        return count_plainly(task)
    counter = CompiledCounter(task.filters, task.library.source, len(alignments.contigs))
    try:
        with alignments.path.open("rb", buffering=0) as stream:
            inflater = Inflater(stream)
            for region in task.regions:
                inflater.seek(region.offset)
                counter.add(region, inflater.read)
    except BadRecord as bad:
        place = f" near {list(alignments.contigs)[region.contig]}:{bad.position + 1:,}"
        raise (unsorted(alignments.path, place) if bad.unsorted else alignments.damaged(f"a record{place}")) from None
    except ValueError as error:
        raise alignments.damaged(str(error)) from None
    except OSError as error:
        remedy = "Check that the file is still there, and that every worker sees it at this path."
        raise InputError(f"cannot be read ({error.strerror})", file=alignments.path, remedy=remedy) from None
    return counter.tally()


@dataclass(frozen=True)
class Plan:
    """How one file is split. A span is (first bin, end bin, contig, offset)."""

    tasks: list[list[tuple[int, int, int, int]]]
    records: dict[int, int]  # what the index promises for each contig that is counted
    elsewhere: int  # records that the index knows on other contigs


def plan_file(alignments: Alignments, layout: Layout, task_bytes: int) -> Plan:
    bins, size = layout.bins, alignments.path.stat().st_size
    index = None if alignments.is_cram else read_bam_index(alignments.index, alignments.first_record)
    if index is not None and (len(index) != len(alignments.contigs) or index[-1].last >> 16 > size):
        raise alignments.damaged("the index does not fit the file")
    chromosomes = bins.index_of(list(alignments.contigs))
    tasks: dict[int, list[tuple[int, int, int, int]]] = {}
    counted, bytes_before = [], 0
    for chromosome, contig in zip(*np.unique(chromosomes, return_index=True), strict=True):
        if chromosome < 0:
            continue
        first, end = bins.edges[chromosome : chromosome + 2]
        places = np.append(bins.start[first:end], bins.end[end - 1])
        if index is None:
            reached = places * (size / bins.width.sum())  # a CRAM's reads are taken to be spread evenly
        else:
            offsets = np.append(index[contig].offset_near(places[:-1]), index[contig].last)
            reached = (offsets >> 16) - (index[contig].first >> 16)
        numbers, starts = np.unique((bytes_before + reached[:-1]) // task_bytes, return_index=True)
        for number, start, stop in zip(numbers, starts, [*starts[1:], end - first], strict=True):
            offset = 0 if index is None else index[contig].offset_before(places[start])
            tasks.setdefault(int(number), []).append((int(first + start), int(first + stop), int(contig), offset))
        counted.append(int(contig))
        bytes_before += reached[-1]
    known = {contig: entry.records for contig, entry in enumerate(index or ()) if entry.records is not None}
    records = {contig: known[contig] for contig in counted if contig in known}
    return Plan(list(tasks.values()), records, sum(known.values()) - sum(records.values()))


class Pass:
    """One pass over some files, whose tallies are kept in `scratch`."""

    def __init__(self, libraries: Sequence[Library], layout: Layout, filters: ReadFilter, scratch: Path) -> None:
        self.libraries, self.layout, self._filters = libraries, layout, filters
        total = sum(library.alignments.path.stat().st_size for library in libraries)
        task_bytes = min(max(total // TASKS_WANTED, FEWEST_TASK_BYTES), MOST_TASK_BYTES)
        self.plans = [plan_file(library.alignments, layout, task_bytes) for library in libraries]
        self.censuses = [Census() for _ in libraries]
        self.resumed = 0

        # A tally is named after all that shaped it, so a changed input or setting is never mistaken for finished work.
        shape = hashlib.sha256(repr((version("haplolens"), FIELDS, filters, layout.bins.names)).encode())
        for array in (layout.intervals.start, layout.intervals.end, layout.interval_bin, *vars(layout.sites).values()):
            shape.update(array.data)
        self._tasks = []
        for number, (library, plan) in enumerate(zip(libraries, self.plans, strict=True)):
            path, status = library.alignments.path, library.alignments.path.stat()
            for spans in plan.tasks:
                key = repr((shape.hexdigest(), str(path), status.st_size, status.st_mtime_ns, library.source, spans))
                self._tasks.append((number, spans, scratch / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.tally"))

    def _task(self, number: int, spans: list[tuple[int, int, int, int]]) -> Task:
        library = self.libraries[number]
        slim = replace(library, alignments=replace(library.alignments, read_groups={}, preparations={}))
        return Task(slim, self._filters, tuple(self.layout.region(*span) for span in spans))

    def run(self, work: Work, stage: str, check: Callable[[np.ndarray], None]) -> None:
        """Count what is left to count. `check` sees the fates so far after each task, to stop a hopeless pass early."""
        records: Counter[tuple[int, int]] = Counter()

        def take(number: int, tally: Tally) -> None:
            self.censuses[number].add(tally)
            for contig, count in tally.records.tolist():
                records[number, contig] += count

        left = []
        for number, spans, path in self._tasks:
            if (tally := load_tally(path)) is None:
                left.append((number, spans, path))
            else:
                take(number, tally)
        self.resumed = len(self._tasks) - len(left)
        fates = sum(census.fates for census in self.censuses)
        tallies = work.map(count_task, (self._task(number, spans) for number, spans, _ in left), stage, len(left))
        for tally, (number, _, path) in zip(tallies, left, strict=True):
            save_tally(path, tally)
            take(number, tally)
            fates = fates + tally.fates
            check(np.asarray(fates))
        check(np.asarray(fates))
        for number, plan in enumerate(self.plans):
            alignments = self.libraries[number].alignments
            for contig, promised in plan.records.items():
                if (found := records[number, contig]) != promised:
                    name = list(alignments.contigs)[contig]
                    raise alignments.damaged(f"{name} has {found:,} records where the index lists {promised:,}")

    def tallies(self) -> Iterator[tuple[int, Tally]]:
        """Each finished task, with the number of its library."""
        for number, _, path in self._tasks:
            if (tally := load_tally(path)) is None:
                raise InputError("this partial count vanished", file=path, remedy="Run the count again; it resumes.")
            yield number, tally
