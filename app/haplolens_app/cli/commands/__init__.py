"""One module per command. Its function `command` becomes `haplolens <module>`."""
