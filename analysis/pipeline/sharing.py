"""Values that several of a participant's steps need, each computed once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from sidelong.analysis.pipeline.results import Unavailable

T = TypeVar("T")


class shared(Generic[T]):
    """A property that is computed once for all of a participant's steps.

    It is like `cached_property`, but it also remembers the reason if the value is `Unavailable`.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: object, _: type | None = None) -> T:
        return self if owner is None else self(owner)  # type: ignore[return-value]

    def __call__(self, owner: object) -> T:
        """Compute the value once. This lets `shared` decorate a function of a participant too."""
        known = vars(owner).setdefault("_shared", {})
        if self not in known:
            compute = vars(owner).get("_from_whole", {}).get(self, self._compute)
            try:
                known[self] = compute(owner), None
            except Unavailable as reason:
                known[self] = None, str(reason)
        value: T = known[self][0]
        if known[self][1] is not None:
            raise Unavailable(known[self][1])
        return value
