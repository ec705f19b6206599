"""Runs a campaign, or what is left of one."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from hil.campaign.ledger import Ledger
from hil.campaign.plan import Plan
from hil.campaign.results import Results
from hil.campaign.workers import fly_tasks


def run_campaign(
    plan: Plan,
    runs: int,
    directory: Path,
    workers: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
    on_note: Callable[[str], None],
) -> Results:
    with Ledger(directory, plan) as ledger:
        is_done = np.zeros(runs, bool)
        found = (run.index for run in ledger.runs() if 0 <= run.index < runs)
        is_done[np.fromiter(found, int)] = True
        done, inexact = int(is_done.sum()), []
        if done:
            on_note(f"resuming: {done:,} of {runs:,} runs are already in {ledger.path}")
        on_progress(done, runs)
        if done < runs:
            size = max(1, min(plan.runs_per_task, (runs - done) // (4 * workers)))
            tasks = _batches((index for index in range(runs) if not is_done[index]), size)
            with closing(fly_tasks(plan, tasks, workers, scheduler, on_note)) as finished:  # type: ignore[type-var]
                for flown in finished:
                    ledger.add(flown)
                    done += len(flown)
                    inexact += [run.index for run in flown if run.is_inexact]
                    on_progress(done, runs)
        return Results(plan, (run for run in ledger.runs() if 0 <= run.index < runs), inexact)


def _batches(indices: Iterator[int], size: int) -> Iterator[list[int]]:
    while batch := list(islice(indices, size)):
        yield batch
