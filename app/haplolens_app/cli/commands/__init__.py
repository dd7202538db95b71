"""One module per command, listed in `cli.build`. Its function `command` becomes `haplolens <module>`."""
