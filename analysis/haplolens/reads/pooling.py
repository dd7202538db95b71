"""The reads of some cells as one BAM, in which variants can be called."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pysam import AlignedSegment

from haplolens.core.errors import InputError
from haplolens.core.work import Work
from haplolens.reads.counting import find_read_inputs
from haplolens.reads.formats.alignments import write_merged_reads
from haplolens.reads.roster import cell_name, open_libraries, qualified_name
from haplolens.reads.scan.plain import cell_of
from haplolens.reads.tasks import Library


def write_pool(
    reads: Sequence[Path],
    reference: Path | None,
    cells: Sequence[str],
    sample: str,
    cell_from: str | None,
    path: Path,
    work: Work,
) -> int:
    """Write the reads of `cells` as one indexed BAM of one `sample`; return their number."""
    inputs, _ = find_read_inputs(reads, reference=reference)
    if inputs is None:
        raise InputError("this is not a BAM, a CRAM, or a folder or sheet of them", file=reads[0], remedy="Check it.")
    if any(path.resolve() == file.path.resolve() for file in inputs.files):
        raise InputError("this is one of the inputs", file=path, remedy="Choose another name.")
    wanted = set(cells)

    def is_chosen(library: Library, read: AlignedSegment) -> bool:
        if (barcode := cell_of(read, library.source)) is None:
            return False
        name = cell_name(library, barcode)
        return name in wanted or qualified_name(library, name) in wanted

    libraries = open_libraries(inputs.files, inputs.reference, cell_from, work)
    libraries = [library for library in libraries if not library.source.whole_file or library.name in wanted]
    sources = [(library.alignments, partial(is_chosen, library)) for library in libraries]
    work.report("Pooling the reads")
    written = write_merged_reads(sources, " ".join(sample.split()), path) if sources else 0
    if not written:
        raise InputError("These files hold no read of those cells", remedy="Give the files that were counted.")
    return written
