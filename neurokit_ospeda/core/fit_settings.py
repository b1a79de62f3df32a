"""The record of how a fit was made. The hosts store it with their output, so that later steps can repeat the fit."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .options import Options
from .pipeline import METHODS, resolve_method


class DefaultMethod(str):
    """The name of a method that the caller did not choose.

    As a function's default, it reads and compares like the plain name. It lets the function tell ``f(x)``, which
    follows the fit that `x` holds, from ``f(x, method="ospeda")``, which overrules it.
    """


DEFAULT_METHOD = DefaultMethod("ospeda")


@dataclass(frozen=True)
class FitSettings:
    """A method with its options, which together determine the fit of a signal."""

    method: str
    options: Options

    @classmethod
    def create(cls, method: str = DEFAULT_METHOD, options: Mapping[str, Any] | None = None) -> "FitSettings":
        """Validate a method and its options, as `decompose` does."""
        return cls(*resolve_method(method, dict(options or {})))

    @classmethod
    def from_json(cls, text: str) -> "FitSettings":
        """Restore the settings from the text of `to_json`."""
        stored = json.loads(text)
        return cls.create(stored.pop("method"), stored)

    def to_json(self) -> str:
        """Return the method and the `changed_options` as one line of text."""
        return json.dumps({"method": self.method, **self.changed_options()})

    def changed_options(self) -> dict[str, Any]:
        """Return the options that differ from the method's defaults, as keywords for `decompose`."""
        values = {field: getattr(self.options, field.name) for field in fields(self.options)}
        return {field.name: value for field, value in values.items() if value != field.default}

    def overruled(self, method: str = DEFAULT_METHOD, **options: Any) -> "FitSettings":
        """Return the settings with the method and the options that a later call gives explicitly.

        If the method changes, the options that both methods have are kept, and the others are dropped.
        """
        name, _ = resolve_method(self.method if isinstance(method, DefaultMethod) else method, {})
        accepted = {field.name for field in fields(METHODS[name].options)}
        kept = {key: value for key, value in self.changed_options().items() if key in accepted}
        return FitSettings.create(name, kept | options)
