"""Running jobs on this machine's cores."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice

from dcsr_core.study.worker import Finished, Job, Workers


def run_locally(jobs: Iterator[Job], cores: int) -> Generator[Finished, None, None]:
    """Yield each job's end as it comes. Closing the generator kills what is still running."""
    workers = Workers()
    with ThreadPoolExecutor(cores) as threads:
        try:
            running = {threads.submit(workers.run, job) for job in islice(jobs, cores)}
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
                running |= {threads.submit(workers.run, job) for job in islice(jobs, len(done))}
        finally:
            workers.close()
