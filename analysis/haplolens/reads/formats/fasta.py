"""A reference genome."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pysam

from haplolens.core.errors import InputError


@contextmanager
def open_fasta(path: Path, scratch: Path) -> Iterator[pysam.FastaFile]:
    """Open a plain or bgzipped FASTA. A missing index is made in `scratch`: references are often read-only."""
    try:
        name = path.absolute()
        if not Path(f"{name}.fai").exists():
            name = scratch / f"reference-{path.stat().st_size}-{path.stat().st_mtime_ns}"
            if not name.is_symlink():
                name.symlink_to(path.absolute())
        with pysam.FastaFile(str(name)) as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError) as error:
        remedy = "Give it uncompressed or compressed with bgzip (not gzip), and index it with `samtools faidx`."
        raise InputError(f"the FASTA cannot be read ({type(error).__name__}).", file=path, remedy=remedy) from None


def indexed(path: Path, scratch: Path) -> Path:
    """A name for a FASTA that has an index beside it, as decoding a CRAM needs."""
    with open_fasta(path, scratch) as file:
        return Path(file.filename.decode() if isinstance(file.filename, bytes) else file.filename).absolute()


def read_bases(path: Path, scratch: Path, contig: str, start: int, end: int) -> np.ndarray:
    """(base,) upper-case ASCII."""
    with open_fasta(path, scratch) as file:
        return np.frombuffer(file.fetch(contig, start, end).encode(), np.uint8) & 0xDF
