"""One description per setting, from which checks, flags, widgets and the reference page derive."""

import math
import re
from dataclasses import dataclass, field, fields
from typing import Any, get_args, get_type_hints

from haplolens.core.errors import InputError
from haplolens.core.genome import parse_size


@dataclass(frozen=True)
class Option:
    """A setting's name, type, range and help."""

    name: str
    type: type  # int, float, str or bool
    default: Any  # None stands for "chosen from the data"
    help: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    size: bool = False  # base pairs, which may be typed as `5Mb`
    stage: str = ""  # the first stage that reads it
    method: str = ""  # the only one that reads it, if any

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def label(self) -> str:
        return self.name.replace("_", " ").capitalize()

    def parse(self, value: Any) -> Any:
        """The checked value of something typed or passed."""
        if isinstance(value, str):
            value = value.strip()
        if value is None or (self.default is None and str(value).lower() in ("", "auto")):
            return self.default
        if self.choices:
            spelt = {choice.lower(): choice for choice in self.choices}
            if str(value).lower() not in spelt:
                raise InputError(f"{self.label} cannot be {value!r}", remedy=f"Choose from {', '.join(self.choices)}.")
            return spelt[str(value).lower()]
        if self.type in (str, bool):
            return self.type(value)
        number = self._number(value)
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not low <= number <= high or not math.isfinite(number):
            span = f"from {low:,.10g} to {high:,.10g}" if self.high is not None else f"of {low:,.10g} or more"
            raise InputError(
                f"{self.label} cannot be {value}", remedy=f"Give {self.flag if self.help else 'it'} a value {span}."
            )
        if self.type is int and number % 1:
            raise InputError(f"{self.label} cannot be {value}", remedy="Give a whole number.")
        return self.type(number)

    def _number(self, value: Any) -> float:
        try:
            if isinstance(value, str) and value.endswith("%") and self.high is not None and self.high <= 1:
                return self._number(value[:-1].strip()) / 100
            if self.size or (
                self.type is int and isinstance(value, str) and not re.fullmatch(r"-.*|\d+[.,]\d\d?", value)
            ):
                return parse_size(value)
            return float(value.replace(",", ".") if isinstance(value, str) else value)
        except (TypeError, ValueError):
            example = "5Mb, 500kb or 5,000,000" if self.size else "100000" if self.type is int else "2.5"
            raise InputError(f"{self.label} cannot be {value!r}", remedy=f"Write a number like {example}.") from None


def setting(default: Any, help: str, **limits: Any) -> Any:
    """Declare a field of a settings dataclass. `limits` are the later fields of `Option`."""
    return field(default=default, metadata={"help": help, **limits})


def options_of(settings_class: type) -> tuple[Option, ...]:
    """Describe every setting of a class."""
    hints = get_type_hints(settings_class)
    return tuple(
        Option(item.name, (get_args(hints[item.name]) or (hints[item.name],))[0], item.default, **item.metadata)
        for item in fields(settings_class)
    )


class Checked:
    """Base of the frozen settings dataclasses: parses and checks every field on creation."""

    def __post_init__(self) -> None:
        for option in options_of(type(self)):
            object.__setattr__(self, option.name, option.parse(getattr(self, option.name)))
