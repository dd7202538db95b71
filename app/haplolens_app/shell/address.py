"""The run and the view as the page's address. It never holds a cell's name."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode

from haplolens.cells.simulation.demo import demo_path
from haplolens_app.page.files import confined
from haplolens_app.snapshot import Snapshot

_DEMO = ":demo"


class Address(NamedTuple):
    run: Path | None
    dark: bool
    view: Snapshot

    @classmethod
    def read(cls, query: str, data_folder: Path, first_run: Path | None) -> "Address":
        """An address without a run means the one that the server started with. None may lead out of the data folder."""
        fields: dict[str, Any] = dict(parse_qsl(query.removeprefix("?")))
        name, dark = fields.pop("run", ""), fields.pop("theme", "") == "dark"
        for key, text in fields.items():
            with suppress(ValueError, RecursionError):
                fields[key] = json.loads(text)
        return cls(
            first_run if not name else demo_path() if name == _DEMO else confined(data_folder, name), dark, fields
        )

    def written(self, data_folder: Path, first_run: Path | None) -> str:
        fields, run = {}, self.run and self.run.resolve()
        if run and run.is_relative_to(data_folder):
            fields["run"] = str(run.relative_to(data_folder))
        elif run and run != (first_run and first_run.resolve()):
            fields["run"] = _DEMO  # no other run outside the data folder can be opened
        for key, value in self.view.items():
            plain = isinstance(value, str) and value[:1].isalpha() and value not in ("true", "false", "null", "NaN")
            fields[key] = value if plain else json.dumps(value, separators=(",", ":"))
        return urlencode(fields | ({"theme": "dark"} if self.dark else {}), safe=",:[]/")
