"""Plain trace regression on a stack that has a rounded draft."""

from .._types import Array, Point
from ..geometry.retractions import Retraction
from ..operators.base import Sketch
from ..operators.rounded import RoundedStack
from .measured import MeasuredModel, Objective


class DraftedModel(MeasuredModel):
    """The model whose sketch, residual and gradient all come from the same pass.

    That pass reads the stack if ``exact``, and else only the ``draft``. A ``sketch`` that is
    given takes its place.
    """

    def __init__(
        self,
        objective: Objective,
        point: Point,
        retract: Retraction,
        draft: RoundedStack,
        exact: bool = True,
        sketch: Sketch | None = None,
    ) -> None:
        self.draft, self.exact = draft, exact
        super().__init__(objective, point, retract, sketch)

    def _measure(self, sketch: Sketch | None) -> tuple[Sketch, Array]:
        if sketch:
            return super()._measure(sketch)
        space, y = self.space, self.objective.y
        sketch, residual, pull = self.draft.linearize(space.u, space.s, space.v, y, self.exact)
        self.gradient = space.reduce(*pull)
        return sketch, residual

    def at(self, point: Point, sketch: Sketch | None = None) -> "DraftedModel":
        """Return the same kind of model at another point."""
        return DraftedModel(self.objective, point, self.retract, self.draft, self.exact, sketch)
