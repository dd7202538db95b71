"""The compiled path against the plain one, and against records made to break it."""

import array
import gzip
import io
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pysam
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handmade_reads import CONTIGS, read, write_bam
from haplolens.reads.formats import bgzf, inflate
from haplolens.reads.formats.alignments import inspect_alignments
from haplolens.reads.layout import Layout
from haplolens.reads.model import UNPHASED, CellSource, ReadFilter, Sites
from haplolens.reads.scan.barcodes import BarcodeTable, propose_cut
from haplolens.reads.scan.compiled import BadRecord, CompiledCounter
from haplolens.reads.tasks import Library, Task, count_plainly, count_task, plan_file

WINDOW = 16_384  # of the index; reads are put around its edges, which are also those of bins and regions
SOURCES = [CellSource(tag="CB"), CellSource(), *(CellSource(separator="_", field=f) for f in (1, 2, 4, -1, -2, -4))]
TAG_VALUES = st.one_of(
    st.sampled_from(["AAAC-1", "AAAC-2", "7", "", "CBZ", "é"]).map(lambda text: (text, "Z")),
    st.sampled_from([("7", "A"), ("1AFF", "H"), (7, "C"), (200, "C"), (-3, "c"), (-300, "s"), (60_000, "S")]),
    st.sampled_from([(-(2**31), "i"), (2**32 - 1, "I"), (0, "i"), (1.5, "f")]),
    st.tuples(st.builds(array.array, st.sampled_from("bBhHiIf"), st.lists(st.integers(0, 99), min_size=1))),
)
CIGARS = st.lists(st.tuples(st.sampled_from([0, 0, 0, 1, 2, 3, 7, 8]), st.integers(1, 12)), max_size=5)
CLIPS = st.sampled_from([[], [], [(4, 3)], [(5, 2)]])


@st.composite
def reads(draw):
    cigar = [*draw(CLIPS), (0, draw(st.integers(1, 9))), *draw(CIGARS), *draw(CLIPS)]
    length = sum(span for operation, span in cigar if operation in (0, 1, 4, 7, 8))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    return read(
        draw(st.sampled_from(["a_x_1", "a_y_1", "b_x", "b__2", "c", "_d_"])),  # few names, so many mates
        max(0, draw(st.integers(0, 3)) * WINDOW + draw(st.integers(-30, 15))),
        draw(st.sampled_from(["".join(rng.choice(list("AAACCCGN="), length))] * 7 + [None])),
        contig=draw(st.sampled_from([0, 0, 0, 1])),
        cigar=cigar,
        flag=draw(st.sampled_from([0, 0, 16, 99, 147, 4, 0x100, 0x200, 0x400, 0x800, 0x504])),
        mapq=draw(st.sampled_from([60, 60, 13, 12])),
        qualities=draw(st.sampled_from([rng.choice([12, 13, 40], length).tolist(), 40, None])),
        **draw(st.dictionaries(st.sampled_from(["XA", "BC", "ZB"]), TAG_VALUES)),
        **draw(st.fixed_dictionaries({"CB": TAG_VALUES}) | st.fixed_dictionaries({"CB": st.just("A")}) | st.just({})),
    )


def dense_layout(block_size=10):
    position = np.array([at for edge in range(4) for at in range(edge * WINDOW - 30, edge * WINDOW + 60, 3) if at >= 0])
    sites = Sites(position, np.full(len(position), 1, np.uint8), np.full(len(position), 2, np.uint8), position % 4 - 1)
    layout = Layout.tile(CONTIGS, WINDOW, [("1", 2 * WINDOW + 3, 2 * WINDOW + 9)])
    snps = layout.place([("1", sites), ("2", sites)])
    return layout.with_sites(snps, block_size, snps[::5])


def summed(tallies):
    total = Counter()
    for tally in tallies:
        table = BarcodeTable()
        names = table.names(table.number_packed(tally.text, tally.text_ends))
        total.update({("fate", fate): count for fate, count in enumerate(tally.fates)})
        for barcode, in_bin, count in tally.depth:
            total["depth", names[barcode], in_bin] += count
        for barcode, block, a, b in tally.votes:
            total.update({("a", names[barcode], block): a, ("b", names[barcode], block): b})
        for barcode, site, a, b in tally.probes:
            total.update({("probe a", names[barcode], site): a, ("probe b", names[barcode], site): b})
    return +total


def both_paths(path, source, filters, layout):
    """The compiled path bin by bin, and the plain path over whole chromosomes."""
    alignments = inspect_alignments(path)
    library = Library(alignments, source, "cell")

    def tasks(task_bytes):
        for spans in plan_file(alignments, layout, task_bytes).tasks:
            yield Task(library, filters, tuple(layout.region(*span) for span in spans))

    return summed(map(count_task, tasks(1))), summed(map(count_plainly, tasks(10**9)))


def records_of(path):
    """The inflated bytes after the header, which htslib gives blocks of its own."""
    with pysam.AlignmentFile(path) as file:
        return gzip.decompress(path.read_bytes()[file.tell() >> 16 :])


def reblock(path, size, index):
    """Cut the file into blocks of `size` bytes, wherever in a record that falls."""
    whole, body = gzip.decompress(path.read_bytes()), records_of(path)
    pieces = [whole[: len(whole) - len(body)], *(body[at : at + size] for at in range(0, len(body), size))]
    path.write_bytes(b"".join(map(bgzf.compress_blocks, pieces)) + bgzf.END_MARKER)
    pysam.index("--" + index, str(path), catch_stdout=False)


@settings(max_examples=150)
@given(
    st.lists(reads(), min_size=5, max_size=30),
    st.sampled_from(SOURCES[:1] * 6 + SOURCES),
    st.sampled_from([0xF04, 0xF04, 0, 0x404]),
    st.sampled_from([7, 50, 4000]),
    st.sampled_from(["bai", "csi"]),
)
def test_the_two_paths_agree(tmp_path_factory, records, source, skip_flags, block_bytes, index):
    path = write_bam(tmp_path_factory.mktemp("bam") / "a.bam", [*records, read("u", -1, contig=-1, flag=4)], index="")
    reblock(path, block_bytes, index)
    compiled, plain = both_paths(path, source, ReadFilter(skip_flags, 13, 13), dense_layout())
    assert compiled == plain
    assert sum(compiled["fate", fate] for fate in range(9)) == len(records)


def test_a_read_longer_than_a_chunk_with_its_cigar_in_a_tag(tmp_path):
    rng = np.random.default_rng(0)
    cigar = [(0, 1), (1, 20)] * 40_000
    long_read = read("long", 5, "".join(rng.choice(list("AC"), 840_000)), cigar=cigar, CB="A")
    path = write_bam(tmp_path / "a.bam", [read("short", 1, CB="A"), long_read])
    position = np.arange(0, 50_000, 7)
    sites = Sites(position, *np.full((2, len(position)), [[1], [2]], np.uint8), np.full(len(position), UNPHASED))
    layout = Layout.tile(CONTIGS, WINDOW, [])
    compiled, plain = both_paths(
        path, SOURCES[0], ReadFilter(0, 0, 0), layout.with_sites(layout.place([("1", sites)]), 9)
    )
    assert compiled == plain
    assert sum(key[0] in "ab" for key in compiled) > 5_000


def fuzz(path, rounds):
    """Scan mutated records; return how many were refused."""
    sound = np.frombuffer(records_of(Path(path)), np.uint8)
    layout, rng, refused = dense_layout(), np.random.default_rng(0), 0
    region = layout.region(0, 2, 0, 0)
    for round_ in range(rounds):
        data = sound.copy()
        places = rng.integers(0, len(data), rng.integers(1, 5))
        data[places] = rng.choice([0, 1, 127, 128, 255, *b"BZi", *rng.integers(0, 256, 6)], len(places))
        counter = CompiledCounter(ReadFilter(0, 0, 0), SOURCES[round_ % 5 * (round_ % 2)], len(CONTIGS))
        pieces = np.split(data, [rng.integers(len(data))])
        try:
            counter.add(region, lambda rest, pieces=pieces: np.r_[rest, pieces.pop(0)] if pieces else None)
        except BadRecord:
            refused += 1
    return refused


def test_mutated_records_are_never_read_out_of_bounds(tmp_path):
    """Numba is told to check every index, so that a stray read raises instead of passing unseen."""
    tags = {"XB": array.array("h", [1, 2]), "XZ": "text", "XF": 1.5}
    cigar = [(4, 2), (0, 6), (2, 3), (1, 2), (0, 10)]
    records = [read(f"r_{i}", 3 * i, "AC" * 10, cigar=cigar, **tags, CB=[7, "AAC"][i % 2]) for i in range(3)]
    records.append(read("long", 12, "ACAC", cigar=[(4, 4), (3, 4)], CB="A", CG=array.array("I", [4 << 4])))
    path = write_bam(tmp_path / "a.bam", records)
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    environment["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parent), str(Path(__file__).parents[1])])
    script = f"import test_scan; print(test_scan.fuzz({str(path)!r}, 10_000))"
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 1_000 < int(done.stdout) < 9_000


@pytest.mark.parametrize("exported", [True, False])
def test_inflating_gives_the_bytes_or_refuses_and_never_gives_others(monkeypatch, exported):
    if not exported:
        monkeypatch.setattr(inflate, "_library", None)
    rng = np.random.default_rng(0)
    content = rng.integers(0, 4, 1_500, np.uint8).tobytes()
    packed = b"".join(bgzf.compress_blocks(content[at : at + 500]) for at in (0, 500, 1000)) + bgzf.END_MARKER

    def inflated(data):
        reader, kept = inflate.Inflater(io.BytesIO(data)), np.empty(0, np.uint8)
        while (more := reader.read(kept)) is not None:
            kept = more
        return kept.tobytes()

    assert inflated(packed) == content
    refused = 0
    for at in range(len(packed)):
        try:
            assert inflated(packed[:at] + bytes([packed[at] ^ rng.integers(1, 256)]) + packed[at + 1 :]) == content
        except ValueError:
            refused += 1
    assert refused > 0.9 * len(packed)


@given(st.lists(st.text("AC", max_size=12), max_size=900))
def test_barcodes_are_numbered_like_a_dictionary(names):
    table, expected = BarcodeTable(), {}
    numbers = table.number_names(names)
    assert numbers.tolist() == [expected.setdefault(name, len(expected)) for name in names]
    assert table.names(numbers) == names


@pytest.mark.parametrize("ambient", [2, 300])
def test_the_knee_parts_cells_from_700_000_empty_droplets(ambient):
    rng = np.random.default_rng(0)
    cells, empty = rng.lognormal(np.log(1e6), 0.4, 2_000), rng.lognormal(np.log(ambient), 1.0, 700_000)
    cut = propose_cut(np.r_[cells, empty].astype(int))
    assert (cells >= cut).all()
    assert (empty >= cut).sum() < 40


def test_cells_alone_have_no_knee():
    assert propose_cut(np.random.default_rng(0).lognormal(np.log(1e6), 0.8, 1_000).astype(int)) == 1
