"""The library's messages name the command's flags. In the page they name its controls."""

import re
from collections.abc import Iterable

from markupsafe import Markup

from haplolens.amplicon.model import AmpliconSettings, VariantFilters
from haplolens.bulk.model import BulkSettings
from haplolens.cells.settings import Settings
from haplolens.core.options import options_of
from haplolens.core.runs.notes import warnings_and_remarks
from haplolens_app.charts.markup import tag

_CONTROLS = {
    option.flag: f"the setting “{option.label}”"
    for settings in (Settings, AmpliconSettings, VariantFilters, BulkSettings)
    for option in options_of(settings)
} | {
    "--clones": "the slider of clones",
    "--weights": "“Weights” beside the file's name",
    "--whitelist": "“Whitelist” beside the file's name",
    "--track": "“GC track” beside the file's name",
    "--normal": "“Matched normal” beside the file's name",
    "--mask": "“Mask bins” under Edit",
    "--sample": "the field “Sample”",
    "--samples": "“Samples” in the Data tab",
    "--ploidies": "“Load measured ploidies” in the Ploidy tab",
    "--snvs": "“SNV support” in the Evolution tab",
    "--data-folder": "--data-folder",
}


def for_the_page(text: str) -> str:
    def control(found: re.Match[str]) -> str:
        words = _CONTROLS.get(found[0], f"the command line's {found[0]}")
        return words[0].upper() + words[1:] if re.search(r"(^|\. )$", text[: found.start()]) else words

    return re.sub(r"(?<![\w/-])--[a-z][a-z-]*[a-z]", control, text)


def notes_html(notes: Iterable[str]) -> list[Markup]:
    """The warnings, and after them the remarks in a quieter voice."""
    looks = zip(("warning", "remark muted"), warnings_and_remarks(notes), strict=True)
    return [tag("div", for_the_page(note), class_=look) for look, texts in looks for note in texts]
