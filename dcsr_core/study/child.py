"""The process that runs trials. It reads them from standard input, and reports on standard output.

The pipes join it to the `Worker` that started it and to nothing else, so pickles are safe on them.
"""

from __future__ import annotations

import faulthandler
import os
import pickle
import queue
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from typing import BinaryIO

from dcsr_core.errors import DCSRError
from dcsr_core.study.records import Outcome, Record, Run
from dcsr_core.study.worker import LOADING_SECONDS, Phase, kill_group, relay


def serve() -> None:
    """Run trials until the other end of the pipe closes."""
    orders, reports = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # An engine that prints or reads must not garble the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable(all_threads=False)
    warnings.simplefilter("ignore")  # a result's notes say the same
    inbox: queue.SimpleQueue[tuple[Run, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders, inbox), daemon=True).start()

    def report(message: object) -> None:
        pickle.dump(message, reports)
        reports.flush()

    warm: set[object] = set()
    while True:
        report(_attempt(*inbox.get(), warm, report))
        faulthandler.cancel_dump_traceback_later()


def _listen(orders: BinaryIO, inbox: queue.SimpleQueue[tuple[Run, bytes]]) -> None:
    relay(orders, inbox)
    kill_group(os.getpid())  # the study is gone, perhaps by kill -9


def _attempt(
    run: Run, pickled: bytes, warm: set[object], report: Callable[[object], None]
) -> tuple[Record, dict[str, str]]:
    from dcsr_core import clock
    from dcsr_core.study.environment import describe_environment

    def begin(phase: Phase) -> None:
        report(phase)
        # An orphan that hangs in compiled code never gets to see its pipe close. This timer needs no GIL.
        faulthandler.dump_traceback_later(trial.protocol.limits.seconds + 2 * LOADING_SECONDS, exit=True)

    try:
        trial = pickle.loads(pickled)
        with clock.on_compile(lambda: begin(Phase.COMPILING)):
            if trial.kind not in warm:
                trial.engine.prepare()
                begin(Phase.WARMING)
                trial.warm_up()
                warm.add(trial.kind)
            begin(Phase.FITTING)
            answer = trial.fit()
            begin(Phase.SCORING)
            record = trial.score(answer)
    except MemoryError:
        record = Record(run, Outcome.OUT_OF_MEMORY, detail="The system refused it more memory.")
    except Exception as error:
        detail = str(error) if isinstance(error, DCSRError) else traceback.format_exc(limit=-3)
        record = Record(run, Outcome.FAILED, detail=detail)
    sys.stdout.flush()
    return record, describe_environment()
