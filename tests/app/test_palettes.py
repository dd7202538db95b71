"""Every palette, under simulated colour blindness."""

import numpy as np
import pytest

from colour_vision import apart
from haplolens.cells.clones.assemble import COLOURS, NORMAL_COLOUR
from haplolens.cells.clones.hierarchy import MOST_MAIN
from haplolens.plot import colours
from haplolens_app.amplicon import figures as amplicon
from haplolens_app.charts.ink import ACCENT, CONTRAST, DARK

PAIRS = np.array([(total - b, b) for total in range(9) for b in range(total // 2 + 1)])
ALLELES = colours.ALLELE.palette[colours.allele_codes(*PAIRS.T)]
PALETTES = {
    "totals": (colours.TOTAL_COLOURS, 6),
    "alleles": (ALLELES, 6),
    "haplotypes": (sorted(set(colours.HAPLOTYPE.colours)), 12),
    "LOH": (colours.LOH.colours, 12),
    "flags": (colours.FLAG_COLOURS, 12),
    "samples": (colours.CATEGORIES, 8),
    "the first samples": (colours.CATEGORIES[:8], 12),
    "lineages": ([*COLOURS[:MOST_MAIN], NORMAL_COLOUR], 12),
    "selections": ([ACCENT, CONTRAST], 12),
    "amplicon events": (list(amplicon.KIND_COLOURS.values()), 8),
    **{
        scale.title: ([colour for _, colour in scale.legend().entries], 6)
        for scale in (colours.DEPTH, colours.BAF, colours.CONFIDENCE, amplicon.VAF)
    },
}


@pytest.mark.parametrize("name", PALETTES)
def test_any_two_colours_can_be_told_apart(name):
    palette, least = PALETTES[name]
    assert apart(palette, palette)[np.triu_indices(len(palette), 1)].min() >= least


@pytest.mark.parametrize(("palette", "total"), [(colours.TOTAL_COLOURS, np.arange(12)), (ALLELES, PAIRS.sum(axis=1))])
def test_no_loss_looks_like_a_gain_and_neither_like_two_copies(palette, total):
    kind = np.sign(total - 2)
    assert apart(palette, palette)[kind[:, None] != kind].min() >= 12


def test_few_reads_look_like_no_vaf_in_either_theme():
    assert amplicon.FEW_READS not in DARK and apart([amplicon.FEW_READS], amplicon.VAF.colours).min() >= 10


def test_the_simulation_confuses_red_and_green():
    assert apart(["#c85a32"], ["#6e8c28"])[0, 0] < 10
