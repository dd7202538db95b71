"""The settings of counting."""

from dataclasses import dataclass

from haplolens.core.options import Checked, setting
from haplolens.reads.model import FLAG_OF_FATE, Fate, ReadFilter


@dataclass(frozen=True, kw_only=True)
class CountSettings(Checked):
    """How reads become counts. A setting left at None is chosen from the data."""

    bin_size: int | None = setting(
        None,
        "Width of the stored bins; analysis can merge but not split them. By default 250 kb, less for a small genome.",
        low=100,
        high=500_000_000,
        size=True,
    )
    block_size: int | None = setting(
        None,
        "Longest stretch over which the VCF's phase is trusted. By default what coverage needs, 50 kb at most.",
        low=1,
        high=500_000_000,
        size=True,
    )
    min_reads: int | None = setting(
        None,
        "Barcodes with fewer counted reads are dropped. By default the cut is the knee of the barcode plot.",
        low=0,
    )
    cell_from: str | None = setting(
        None,
        "Where a read names its cell: a tag (CB, RG...), RG:SM, name:SEPARATOR:FIELD or file. By default detected.",
    )
    vcf_sample: str | None = setting(None, "The VCF's sample. By default one that the reads name, or else the first.")
    chromosomes: str | None = setting(
        None, "Contigs to count, with commas between. By default all but decoys, scaffolds and the mitochondrion."
    )
    phaser: str = setting(
        "auto",
        "With a panel: the phasing program. By default the first installed.",
        choices=("auto", "eagle", "shapeit4", "beagle"),
    )
    matrix_holds: str = setting(
        "auto",
        "Whether a table's values are reads or copy numbers. By default this is detected.",
        choices=("auto", "reads", "copies"),
    )
    min_mapping_quality: int = setting(13, "Reads with a lower MAPQ are skipped.", low=0, high=255)
    min_base_quality: int = setting(13, "Bases of lower quality give no allele.", low=0, high=93)
    skip_unmapped: bool = setting(True, "Skip unmapped reads that are placed beside their mate.")
    skip_secondary: bool = setting(True, "Skip secondary alignments.")
    skip_supplementary: bool = setting(True, "Skip supplementary alignments.")
    skip_qc_failed: bool = setting(True, "Skip reads that failed the sequencer's checks.")
    skip_duplicates: bool = setting(True, "Skip reads marked as duplicates.")

    @property
    def read_filter(self) -> ReadFilter:
        skipped = {
            Fate.UNMAPPED: self.skip_unmapped,
            Fate.SECONDARY: self.skip_secondary,
            Fate.SUPPLEMENTARY: self.skip_supplementary,
            Fate.QC_FAILED: self.skip_qc_failed,
            Fate.DUPLICATE: self.skip_duplicates,
        }
        flags = sum(FLAG_OF_FATE[fate] for fate, skip in skipped.items() if skip)
        return ReadFilter(flags, self.min_mapping_quality, self.min_base_quality)
