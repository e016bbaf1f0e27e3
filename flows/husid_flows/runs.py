"""Plain functions as Prefect's flow and task runs, also for a build in another process."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from husid.errors import HusidError, without_credentials

T = TypeVar("T")

FLOW_NAME = "husid-build"


def as_flow(work: Callable[[], T]) -> T:
    """Run `work` as the flow."""
    return _through(flow(name=FLOW_NAME, persist_result=False), work)


def as_task(name: str, work: Callable[[], T]) -> T:
    """Run `work` as a task of the flow that is running."""
    named = task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    return _through(named, work)


def follow(told: Iterator[str]) -> None:
    """Run the flow of a build that tells each stage's name, and then any failure of that stage."""

    def end_of_stage() -> None:
        if failure := next(told, ""):
            raise HusidError(failure)

    def stages() -> None:
        while name := next(told, ""):
            with suppress(HusidError):  # The build decides whether a stage's error ends it.
                as_task(name, end_of_stage)

    as_flow(stages)


def _through(decorator: Callable[[Callable[[], None]], Any], work: Callable[[], T]) -> T:
    """Run `work` as a flow or task whose large result Prefect neither searches nor keeps."""
    results: list[T] = []

    def run() -> None:
        with without_credentials():  # Prefect stores an error with its causes.
            results.append(work())

    decorator(run)()
    return results.pop()
