"""The periods that a portfolio's loss covers, and the factors' paths through them."""

from dataclasses import dataclass

from ..._errors import counted
from ...data.periods.calendar import horizon
from ...numerics import Array
from ..core.fitted_model import FittedModel, LinearPredictors
from .book import Book


@dataclass(frozen=True)
class Window:
    """The periods that a loss covers. They start `ahead` of the last fitted one, or at any time."""

    periods: int = 1
    ahead: int | None = None

    def factors(self, fitted_model: FittedModel, normals: Array) -> Array:
        """Turn `n_normals` rows of standard normals into F and G (2, periods, segments, scenarios).

        A model without segments counts as having one.
        """
        if fitted_model.segmented:
            return fitted_model.segment_state(self.ahead).paths(normals)
        first = fitted_model.factors_ahead(self.ahead)
        return fitted_model.factors.chain.consecutive_paths(normals, first)[:, :, None]

    def n_normals(self, fitted_model: FittedModel) -> int:
        """Return how many standard normals give the factors of one scenario."""
        segments = fitted_model.designs.segments
        return 2 * self.periods * (1 + len(segments.all_labels) if segments else 1)

    def first_pds(self, fitted_model: FittedModel, book: Book) -> Array:
        """Return each position's PD (N,) in the first period."""

        def pds(model: FittedModel, loans: LinearPredictors) -> Array:
            model, loans = model.in_period(self.ahead, loans)
            return model.default_probability(loans.threshold)

        loans = book.predictors(fitted_model)
        return fitted_model.by_segment(pds, loans, with_state=self.ahead is not None)

    def words(self, fitted_model: FittedModel) -> str:
        """Describe the window, as in "one year, starting 2 periods ahead"."""
        length = horizon(fitted_model.designs.periods_per_year, self.periods)
        if self.ahead is None or fitted_model.evidence is None:
            return length
        return f"{length}, starting {counted(self.ahead, 'period')} ahead"


ANY_PERIOD = Window()
