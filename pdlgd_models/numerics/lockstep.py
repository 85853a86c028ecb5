"""Running many calculations side by side, so that their expensive steps are done in one batch.

NumPy evaluates twenty small likelihoods in little more time than one. But a search is far easier to
read when it is written for one problem. So each search is written as an ``async`` function, and
pauses at `in_batch` whenever it needs an evaluation. When all the searches have paused, `run` does
their evaluations in one call, and lets them go on.

There are no threads and no event loop. The order of the work, and so every result, is fixed.
"""

from collections import defaultdict
from collections.abc import Callable, Coroutine, Generator, Iterable
from types import coroutine
from typing import Any, NamedTuple, TypeAlias, TypeVar

Question = TypeVar("Question")
Answer = TypeVar("Answer")
Result = TypeVar("Result")
Calculation: TypeAlias = Coroutine[Any, Any, Result]


class _Request(NamedTuple):
    function: Callable[[list[Any]], list[Any]]
    question: Any


@coroutine
def _answers_to(requests: list[_Request]) -> Generator[list[_Request], list[Any], list[Any]]:
    return (yield requests)


async def in_batch(
    function: Callable[[list[Question]], list[Answer]], question: Question
) -> Answer:
    """Return ``function([question])[0]``, from one call for all who are waiting on `function`."""
    answers: list[Answer] = await _answers_to([_Request(function, question)])
    return answers[0]


async def together(calculations: Iterable[Calculation[Result]]) -> list[Result]:
    """Advance these calculations side by side, and return their results in order."""
    members = list(calculations)
    results: dict[int, Result] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(members)))  # None starts a calculation
    try:
        while answers:
            asked = {}
            for place, answer in answers.items():
                try:
                    asked[place] = members[place].send(answer)
                except StopIteration as end:
                    results[place] = end.value
            requests = [request for own in asked.values() for request in own]
            replies = iter(await _answers_to(requests) if requests else [])
            answers = {place: [next(replies) for _ in own] for place, own in asked.items()}
    finally:  # if one raised an error, the others are given up
        for member in members:
            member.close()
    return [results[place] for place in range(len(members))]


def run(calculation: Calculation[Result]) -> Result:
    """Carry a calculation through to its end, and return its result."""
    answers = None
    while True:
        try:
            requests = calculation.send(answers)
        except StopIteration as end:
            result: Result = end.value
            return result
        questions = defaultdict(list)
        for function, question in requests:
            questions[function].append(question)
        replies = {function: iter(function(own)) for function, own in questions.items()}
        answers = [next(replies[function]) for function, _ in requests]
