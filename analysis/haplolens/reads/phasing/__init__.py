"""From reads to phased heterozygous SNPs, with a local reference panel and an installed phaser."""
