"""The devices, metrics, methods and formats that are known, each by its name."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

_Item = TypeVar("_Item")


class Registry(dict[str, _Item]):
    def __init__(self, items: Iterable[Any] = ()) -> None:
        super().__init__((item.name, item) for item in items)
        self._followers: list[Callable[[], None]] = []

    def add(self, *items: Any) -> None:
        self.update((item.name, item) for item in items)
        for follow in self._followers:
            follow()

    def followed_by(self, follow: Callable[[], None]) -> None:
        """It is called now, and after each addition."""
        self._followers.append(follow)
        follow()
