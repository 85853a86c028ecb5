"""An infinitely fine book's rates in the periods ahead."""

from pandas import DataFrame, Index

from ...risk.forecast import Rate, forecast_frame
from ..process import Process, Scores
from .book import Book
from .limit import LossSurface


def forecast_book(process: Process, book: Book, ahead: Index, alpha: float) -> DataFrame:
    """The book stays as it is, covariates included."""
    loans = book.scores(process)

    def rates(law: Process, scores: Scores) -> list[Rate]:
        surface = LossSurface(law, scores, book.shares)
        if not law.has_lgd:
            return [surface.default_rate]
        return [surface.default_rate, surface.lgd_of_expected_defaults, surface.law]

    periods = [rates(*process.in_period(step + 1, loans)) for step in range(len(ahead))]
    return forecast_frame(periods, ahead, alpha)
