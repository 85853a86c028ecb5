"""From the flags of `compare` to its estimation table."""

from argparse import Namespace
from typing import Any

from .._errors import PDLGDError
from ..report.tables.estimation import checked_ending, estimation_table
from .inputs import refuse


def table_options(arguments: Namespace) -> dict[str, Any]:
    """Check the table's flags, and turn them into the arguments of `estimation_table`."""
    if not arguments.table:
        refuse(arguments, ["labels", "rows", "intervals", "no_stars", "caption"], "needs --table")
        if arguments.digits is not None:
            raise PDLGDError("--digits needs --table.")
        return {}
    checked_ending(arguments.table)
    labels = {}
    for text in arguments.labels or ():
        name, equals, label = text.partition("=")
        if not (name and equals):
            raise PDLGDError(f'The label {text!r} is not NAME=TEXT, as in "ltv=Loan to value".')
        labels[name] = label
    options = {
        "labels": labels,
        "rows": arguments.rows,
        "digits": arguments.digits,
        "intervals": arguments.intervals or False,
        "stars": not arguments.no_stars,
    }
    return options | ({"caption": arguments.caption} if arguments.caption else {})


def write_table_of(arguments: Namespace, models: dict[str, Any], options: dict[str, Any]) -> None:
    """Write the table, if one was asked for. The bundled example's is marked as simulated."""
    if not arguments.table:
        return
    if not arguments.data:
        options = {"caption": "Parameter estimates, on simulated data", **options}
    estimation_table(models, **options).save(arguments.table)
