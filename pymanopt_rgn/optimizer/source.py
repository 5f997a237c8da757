"""Where the first model of a run comes from."""

import abc
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from .._types import Point
from .direct import check_memory
from .model import LocalModel
from .result import Status


@dataclasses.dataclass(frozen=True)
class Settings:
    """What a problem may know about the run.

    Attributes:
        adaptive: Whether it may use its best model, and not just the paper's.
        retraction: ``"orthographic"`` or ``"manifold"``.
        given_start: Whether the user gave the first point.
        descend: Takes at most so many silent default steps from a model, for starts.
        out_of_time: A search for a start must ask this often, and end when it says so.
    """

    adaptive: bool
    retraction: str
    given_start: bool
    descend: Callable[..., LocalModel]
    out_of_time: Callable[[], bool]


class ModelSource(abc.ABC):
    """Builds the local models of one problem. Each family of problems has a subclass."""

    manifold: Any

    @abc.abstractmethod
    def first_model(self, initial_point: Point, settings: Settings) -> LocalModel:
        """Return the model at the given point or, for ``None``, at a start of one's own."""

    def shortcut(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Return a far better point than the first model's, if there is a quick way to one."""
        return None

    def second_start(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Return a fresh start for a run that struggles at this model, if there is one."""
        return None

    def escape(self, model: LocalModel, settings: Settings) -> LocalModel | None:
        """Return a better point that no step can reach from a stationary one, if there is one."""
        return model.escape()

    def verdict(self, model: LocalModel, status: Status, settings: Settings) -> Status:
        """Return the status of a run, corrected if its model stood in for the true cost."""
        return status

    def review(self, point: Point, cost: float) -> None:  # noqa: B027
        """Warn the user of anything that is amiss with the end of a run."""

    def check_direct(self) -> None:
        """Refuse ``linear_solver="direct"`` before any work, if it cannot fit in memory."""
        check_memory(self.manifold.dim)

    def threads(self) -> contextlib.AbstractContextManager[Any]:
        """Return the thread limits under which the models run best."""
        return contextlib.nullcontext()
