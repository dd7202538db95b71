"""The colours of everything but data."""

from haplolens.plot.colours import PAPER

INK, MUTED, FAINT = "#212121", "#6b6f76", "#dfe2e6"
ACCENT, CONTRAST = "#1976d2", "#e8710a"  # the selection, and the pinned selection
# What takes their place on a dark page.
DARK = {INK: "#eceff1", MUTED: "#a7adb5", FAINT: "#3a3f45", PAPER: "#121212", ACCENT: "#4a9eef"}
