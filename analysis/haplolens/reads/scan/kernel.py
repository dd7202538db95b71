"""The compiled scan of inflated BAM records (SAM specification, section 4.2).

Numba does not check bounds, so each length read from the data is checked against the record's end before it is used.
"""

import numpy as np

from haplolens.core.compiling import helper, kernel
from haplolens.reads.model import NO_BARCODE, Fate

# Why a scan returned.
NEED_DATA, NEED_ROOM, REGION_DONE, CORRUPT, UNSORTED = range(5)

FIXED_BYTES = 36  # the length field and the fixed part of a record
MAX_RECORD_BYTES = 1 << 28  # far above the longest nanopore read; stops a corrupt length from swallowing the file
ABSENT, MALFORMED = -1, -2
CONSUMES_QUERY = 0b110010011  # bit per CIGAR operation, MIDNSHP=X from the lowest
CONSUMES_REFERENCE = 0b110001101
SOFT_CLIP, LAST_OPERATION = 4, 8
LONG_CIGAR_TAG = ord("C") | ord("G") << 8
TEXT, HEX, ARRAY, CHARACTER, FLOAT, DOUBLE = (ord(kind) for kind in "ZHBAfd")
NO_BARCODE_BYTE = ord(NO_BARCODE)
VALUE_BYTES = np.zeros(256, np.int64)
VALUE_BYTES[list(b"AcCsSiIfd")] = 1, 1, 1, 2, 2, 4, 4, 4, 8
FNV_OFFSET, FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


@helper(inline="always")
def byte(data: np.ndarray, at: int) -> int:
    # An unsigned index spares the test for negative indices, which lets LLVM fuse neighbouring loads.
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@helper(inline="always")
def _uint16(data: np.ndarray, at: int) -> int:
    return byte(data, at) | byte(data, at + 1) << 8


@helper(inline="always")
def _uint32(data: np.ndarray, at: int) -> int:
    return byte(data, at) | byte(data, at + 1) << 8 | byte(data, at + 2) << 16 | byte(data, at + 3) << 24


@helper(inline="always")
def _int32(data: np.ndarray, at: int) -> int:
    return (_uint32(data, at) ^ 0x80000000) - 0x80000000


@helper
def hash_bytes(data: np.ndarray, start: int, end: int) -> np.uint64:
    """FNV-1a."""
    value = FNV_OFFSET
    for at in range(start, end):
        value = (value ^ np.uint64(byte(data, at))) * FNV_PRIME
    return value


@helper
def _find_tag(data: np.ndarray, at: int, end: int, tag: int) -> tuple[int, int]:
    """The span of a tag's value, without a string's final NUL. Its type is the byte before it."""
    while at < end:
        if at + 4 > end:
            return MALFORMED, 0
        kind = byte(data, at + 2)
        value = stop = at + 3
        if kind in (TEXT, HEX):
            while stop < end and byte(data, stop) != 0:
                stop += 1
            following = stop + 1
        elif kind == ARRAY:
            if value + 5 > end or VALUE_BYTES[byte(data, value)] == 0:
                return MALFORMED, 0
            following = stop = value + 5 + VALUE_BYTES[byte(data, value)] * _uint32(data, value + 1)
        else:
            if VALUE_BYTES[kind] == 0:
                return MALFORMED, 0
            following = stop = value + VALUE_BYTES[kind]
        if following > end:
            return MALFORMED, 0
        if _uint16(data, at) == tag:
            return value, stop
        at = following
    return ABSENT, 0


@helper
def _find_field(data: np.ndarray, start: int, end: int, separator: int, field: int) -> tuple[int, int]:
    """The span of a field of the read's name."""
    if field < 0:
        field += 2
        for at in range(start, end):
            field += byte(data, at) == separator
    for at in range(start, end + 1):
        if at == end or byte(data, at) == separator:
            field -= 1
            if field == 0:
                return start, at
            start = at + 1
    return ABSENT, 0


@helper
def _spell_integer(data: np.ndarray, start: int, end: int, into: int) -> int:
    """Write an integer tag's value in decimal, ending at `into`, and return where it starts."""
    value = 0
    for at in range(start, end):
        value |= byte(data, at) << 8 * (at - start)
    negative = byte(data, start - 1) >= ord("a") and byte(data, end - 1) >= 128
    if negative:
        value = (1 << 8 * (end - start)) - value
    while True:
        into -= 1
        data[into] = ord("0") + value % 10
        value //= 10
        if value == 0:
            break
    if negative:
        into -= 1
        data[into] = ord("-")
    return into


@helper(inline="always")
def _fate_by_flag(failed: int) -> int:
    if failed & 0x4:
        return Fate.UNMAPPED.value
    if failed & 0x100:
        return Fate.SECONDARY.value
    if failed & 0x800:
        return Fate.SUPPLEMENTARY.value
    return Fate.QC_FAILED.value if failed & 0x200 else Fate.DUPLICATE.value


@kernel
def scan_records(
    data: np.ndarray,
    at: int,
    region: tuple[int, int, int, int],
    filters: tuple[int, int, int],
    source: tuple[int, int, int],
    edges: np.ndarray,
    bins: np.ndarray,
    site_position: np.ndarray,
    site_a: np.ndarray,
    site_b: np.ndarray,
    site_reference: np.ndarray,
    last: np.ndarray,
    fates: np.ndarray,
    reads: np.ndarray,
    bases: np.ndarray,
) -> tuple[int, int, int, int]:
    """Scan whole records of `data` from byte `at`; return the reason for stopping, the next byte and the rows filled.

    `region` is (contig, start, end, contigs in the header), `filters` (flags, mapping quality, base quality) and
    `source` (tag, separator, field). `last` carries (contig, position) of the previous record between calls.
    Each kept read fills a row of `reads` with its barcode's span in `data` and its bin (-1 for none); the caller
    gives room for `len(data) // FIXED_BYTES`. Each base that matches an allele fills a row of `bases` with
    (row of `reads`, site, hash of the read's name, +1 for A or -1 for B).
    """
    contig, region_start, region_end, contig_count = region
    skip_flags, min_mapping_quality, min_base_quality = filters
    tag, separator, field = source
    read_count = base_count = interval = 0
    first_site = -1
    while at + FIXED_BYTES <= len(data):
        end = at + 4 + _uint32(data, at)
        read_contig, position = _int32(data, at + 4), _int32(data, at + 8)
        name = at + FIXED_BYTES
        cigar = name + byte(data, at + 12)
        sequence = cigar + 4 * _uint16(data, at + 16)
        length = _uint32(data, at + 20)
        qualities = sequence + (length + 1) // 2
        tags = qualities + length
        sound = end - at <= MAX_RECORD_BYTES and tags <= end and cigar > name and position >= -1
        if not sound or not -1 <= read_contig < contig_count:
            return CORRUPT, at, read_count, base_count
        if end > len(data):
            break
        if read_contig < 0:
            read_contig = contig_count  # reads without a place come last
        if read_contig < last[0] or (read_contig == last[0] and position < last[1]):
            return UNSORTED, at, read_count, base_count
        last[0], last[1] = read_contig, position
        if read_contig > contig or (read_contig == contig and position >= region_end):
            return REGION_DONE, at, read_count, base_count
        record, at = at, end
        if read_contig < contig:
            continue

        owned = max(position, 0) >= region_start
        flag = _uint16(data, record + 18)
        if flag & skip_flags:
            fates[_fate_by_flag(flag & skip_flags)] += owned
            continue
        if byte(data, record + 13) < min_mapping_quality:
            fates[Fate.LOW_MAPPING_QUALITY.value] += owned
            continue

        label = label_end = 0
        is_integer = False
        if tag or separator:
            if tag:
                label, label_end = _find_tag(data, tags, end, tag)
            else:
                label, label_end = _find_field(data, name, cigar - 1, separator, field)
            if label == MALFORMED:
                return CORRUPT, record, read_count, base_count
            kind = byte(data, label - 1) if tag and label > 0 else TEXT
            is_integer = kind not in (TEXT, HEX, CHARACTER)
            is_dash = label > 0 and not is_integer and label_end == label + 1 and byte(data, label) == NO_BARCODE_BYTE
            if label in (ABSENT, label_end) or kind in (ARRAY, FLOAT, DOUBLE) or is_dash:
                fates[Fate.NO_CELL.value] += owned
                continue

        cigar_end = sequence
        if cigar_end > cigar and _uint32(data, cigar) == length << 4 | SOFT_CLIP:
            value, value_end = _find_tag(data, tags, end, LONG_CIGAR_TAG)  # where over 65,535 operations are kept
            if value > 0 and byte(data, value - 1) == ARRAY and byte(data, value) | 0x20 == ord("i"):
                cigar, cigar_end = value + 5, value_end
        reference_end, query_length = position, 0
        for entry in range(cigar, cigar_end, 4):
            operation, span = byte(data, entry) & 15, _uint32(data, entry) >> 4
            if operation > LAST_OPERATION:
                return CORRUPT, record, read_count, base_count
            reference_end += span * (CONSUMES_REFERENCE >> operation & 1)
            query_length += span * (CONSUMES_QUERY >> operation & 1)
        aligned = length > 0 and cigar_end > cigar and not flag & 0x4
        if aligned and query_length != length:
            return CORRUPT, record, read_count, base_count

        if first_site < 0:
            first_site, above = 0, len(site_position)
            while first_site < above:
                middle = (first_site + above) // 2
                first_site, above = (middle + 1, above) if site_position[middle] < position else (first_site, middle)
        while first_site < len(site_position) and site_position[first_site] < position:
            first_site += 1
        last_site = first_site
        while aligned and last_site < len(site_position) and site_position[last_site] < reference_end:
            last_site += 1
        if last_site > first_site:
            if base_count + last_site - first_site > len(bases):
                return NEED_ROOM, record, read_count, base_count
            fragment = np.int64(hash_bytes(data, name, name + byte(data, record + 12) - 1))
            if byte(data, record + 12) == 2 and byte(data, name) == ord("*"):  # no name, so no mate
                fragment = np.int64(FNV_PRIME) * fates[Fate.BASE_USED.value]
            site, reference, query = first_site, position, 0
            for entry in range(cigar, cigar_end, 4):
                operation, span = byte(data, entry) & 15, _uint32(data, entry) >> 4
                in_query = CONSUMES_QUERY >> operation & 1
                in_reference = CONSUMES_REFERENCE >> operation & 1
                while in_reference and site < last_site and site_position[site] < reference + span:
                    if in_query:
                        offset = query + site_position[site] - reference
                        base = byte(data, sequence + offset // 2) >> (0 if offset & 1 else 4) & 15
                        base = base or np.int64(site_reference[site])  # `=`
                        if byte(data, qualities + offset) < min_base_quality:
                            fates[Fate.LOW_BASE_QUALITY.value] += 1
                        elif base != site_a[site] and base != site_b[site]:
                            fates[Fate.OTHER_BASE.value] += 1
                        else:
                            fates[Fate.BASE_USED.value] += 1
                            bases[base_count, 0], bases[base_count, 1] = read_count, site
                            bases[base_count, 2], bases[base_count, 3] = fragment, 1 if base == site_a[site] else -1
                            base_count += 1
                    site += 1
                reference += span * in_reference
                query += span * in_query

        in_bin = -1
        if owned:
            while interval < len(bins) and edges[interval + 1] <= position:
                interval += 1
            in_bin = bins[interval] if interval < len(bins) else -1
            fates[Fate.COUNTED.value if in_bin >= 0 else Fate.EXCLUDED_REGION.value] += 1
        elif last_site == first_site:
            continue
        if is_integer:  # the fixed fields have been read, so their bytes can hold the digits
            label, label_end = _spell_integer(data, label, label_end, name), name
        reads[read_count, 0], reads[read_count, 1], reads[read_count, 2] = label, label_end, in_bin
        read_count += 1
    return NEED_DATA, at, read_count, base_count
