"""Immutable dataclasses of numbers and tuples, such as priors, that can be compared and saved."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np

# A number, or tuples of numbers to any depth. An array or a list is converted to this form.
Plain: TypeAlias = Any


@dataclass(frozen=True)
class Record:
    """An immutable dataclass whose arrays and lists are stored as tuples.

    Saved models identify a subclass by its name, so no two subclasses may have the same name.
    """

    classes: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        cls.classes[cls.__name__] = cls

    def __post_init__(self) -> None:
        for name, value in self.as_dict().items():
            object.__setattr__(self, name, _plain(value))

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _plain(value: Any) -> Plain:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
