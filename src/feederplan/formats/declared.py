"""What another tool's file may declare, in three lists. Anything in none of them is refused."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class Declared:
    """The names of one class or table. The first two lists are separated by spaces.

    `refused` gives, for such a list of names, the remedy to offer.
    """

    modelled: str = ""
    without_effect: str = ""
    refused: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def accepted(self) -> frozenset[str]:
        return frozenset((*self.modelled.split(), *self.without_effect.split()))

    @cached_property
    def _remedies(self) -> dict[str, str]:
        return {name: remedy for names, remedy in self.refused.items() for name in names.split()}

    @property
    def names(self) -> frozenset[str]:
        return self.accepted.union(self._remedies)

    def remedy(self, name: str) -> str | None:
        """None for a name that is accepted."""
        return None if name in self.accepted else self._remedies.get(name, "Remove it.")
