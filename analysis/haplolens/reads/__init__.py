"""From BAM, CRAM, VCF and FASTA to counts."""
