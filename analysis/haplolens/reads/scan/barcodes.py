"""Numbering barcodes without a Python object for each, and telling cells from empty droplets."""

import numpy as np

from haplolens.core.compiling import helper, kernel
from haplolens.reads.scan.kernel import byte, hash_bytes

# Empty droplets hold at least this many times fewer reads than cells; a gentler spread is one population of cells.
EMPTY_DROPLET_RATIO = 10.0


class BarcodeTable:
    """An open-addressing hash table from byte strings to consecutive numbers."""

    def __init__(self) -> None:
        self.count = 0
        self._text = np.empty(1 << 12, np.uint8)
        self._ends = np.zeros(1 << 8, np.int64)  # barcode i is _text[_ends[i]:_ends[i + 1]]
        self._slots = np.full(1 << 9, -1, np.int32)

    @property
    def text(self) -> np.ndarray:
        return self._text[: self._ends[self.count]]

    @property
    def text_ends(self) -> np.ndarray:
        return self._ends[1 : self.count + 1]

    def number(self, data: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """The number of each `data[start:end]`, for the rows (start, end, ...) of `spans`. New barcodes are added."""
        numbers = np.empty(len(spans), np.int32)
        done = 0
        while True:
            done, self.count = _number(data, spans, numbers, done, self._text, self._ends, self._slots, self.count)
            if done == len(spans):
                return numbers
            if self.count + 1 < len(self._ends):
                self._text = np.resize(self._text, 2 * len(self._text))
            else:
                self._ends = np.resize(self._ends, 4 * len(self._ends))
                self._slots = np.full(2 * len(self._ends), -1, np.int32)
                _rehash(self._text, self._ends, self._slots, self.count)

    def number_packed(self, text: np.ndarray, text_ends: np.ndarray) -> np.ndarray:
        return self.number(text, np.column_stack([text_ends - np.diff(text_ends, prepend=0), text_ends]))

    def number_names(self, names: list[str]) -> np.ndarray:
        encoded = [name.encode() for name in names]
        ends = np.cumsum([len(name) for name in encoded], dtype=np.int64)
        return self.number_packed(np.frombuffer(bytearray().join(encoded), np.uint8), ends)

    def names(self, numbers: np.ndarray) -> list[str]:
        spans = zip(self._ends[numbers], self._ends[numbers + 1], strict=True)
        return [self._text[start:end].tobytes().decode(errors="backslashreplace") for start, end in spans]


@helper(inline="always")
def _first_slot(data: np.ndarray, start: int, end: int, slots: int) -> int:
    value = np.int64(hash_bytes(data, start, end))
    return (value ^ value >> 32) & (slots - 1)  # type: ignore[return-value]


@kernel
def _rehash(text: np.ndarray, ends: np.ndarray, slots: np.ndarray, count: int) -> None:
    for number in range(count):
        slot = _first_slot(text, ends[number], ends[number + 1], len(slots))
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = number


@kernel
def _number(
    data: np.ndarray,
    spans: np.ndarray,
    numbers: np.ndarray,
    first_row: int,
    text: np.ndarray,
    ends: np.ndarray,
    slots: np.ndarray,
    count: int,
) -> tuple[int, int]:
    """Number rows until the table is full; return the rows done and the barcodes known."""
    for row in range(first_row, len(spans)):
        start, length = spans[row, 0], spans[row, 1] - spans[row, 0]
        slot = _first_slot(data, start, start + length, len(slots))
        while slots[slot] >= 0:
            known = ends[slots[slot]]
            if ends[slots[slot] + 1] - known == length:
                matched = 0
                while matched < length and byte(text, known + matched) == byte(data, start + matched):
                    matched += 1
                if matched == length:
                    break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            if count + 1 >= len(ends) or ends[count] + length > len(text):
                return row, count
            for offset in range(length):
                text[ends[count] + offset] = data[start + offset]
            ends[count + 1] = ends[count] + length
            slots[slot] = count
            count += 1
        numbers[row] = slots[slot]
    return len(spans), count


def propose_cut(reads: np.ndarray) -> int:
    """The fewest reads that a barcode needs to be taken for a cell; 1 when there is no knee.

    The cut maximises the variance between two classes of log reads (Otsu 1979). Barcodes are weighted by the root
    of their reads: unweighted, the split would fall among the empty droplets, which outnumber cells a hundredfold.
    """
    values, barcodes = np.unique(reads[reads > 0], return_counts=True)
    if len(values) < 2:
        return 1
    weight = barcodes * np.sqrt(values)
    below = np.cumsum(weight)[:-1]
    above = weight.sum() - below
    moment = np.cumsum(weight * np.log(values))
    gap = (moment[-1] - moment[:-1]) / above - moment[:-1] / below
    best = int(np.argmax(below * above * gap**2))
    # A few very deep barcodes are doublets or clumps, not the cells: cells hold a good part of all reads.
    share_above = (values * barcodes)[best + 1 :].sum() / (values * barcodes).sum()
    if gap[best] < np.log(EMPTY_DROPLET_RATIO) or share_above < 1 / EMPTY_DROPLET_RATIO:
        return 1
    return int(np.ceil(np.sqrt(float(values[best]) * float(values[best + 1]))))
