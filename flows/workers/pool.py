"""Worker processes for days side by side.

Each is a fresh interpreter: HiGHS and Pyomo are not safe under fork or threads. Unlike the pools of
`multiprocessing`, these do not import the user's script again, one's death harms no other, and they end
with their parent however it ends.
"""

import os
import pickle
import subprocess
import threading
from contextlib import suppress
from queue import SimpleQueue

from flows.workers.one_day import Job, Outcome, PassingFault, run_day
from flows.workers.tether import start
from replay.errors import ReplayError

_STOPPED = "The run was stopped."


class Workers:
    """A pool whose `solve` may be called from several threads."""

    def __init__(self, count: int) -> None:
        self._threads = str(max(1, (os.cpu_count() or 1) // count))
        self._started: list[subprocess.Popen[bytes]] = []
        self._closed = False
        self._guard = threading.Lock()
        self._idle: SimpleQueue[subprocess.Popen[bytes] | None] = SimpleQueue()
        for _ in range(count):
            self._idle.put(None)

    def solve(self, job: Job) -> Outcome:
        process = self._idle.get()
        try:
            if process is None or process.poll() is not None:
                process = self._start()
            answer = _ask(process, job)
        finally:
            self._idle.put(process)
        if self._closed:  # the worker was killed on purpose, which is no fault to try again after
            raise ReplayError(_STOPPED)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        with self._guard:
            self._closed = True
        for process in self._started:
            process.kill()
            with suppress(OSError), process:  # closes the pipes, and waits
                pass

    def _start(self) -> subprocess.Popen[bytes]:
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), self._threads)
        with self._guard:
            if self._closed:
                raise ReplayError(_STOPPED)
            process = start(__name__, {**limits, **os.environ}, subprocess.PIPE)
            self._started.append(process)
        return process


def _ask(process: subprocess.Popen[bytes], job: Job) -> Outcome | Exception:
    assert process.stdin and process.stdout
    try:
        pickle.dump(job, process.stdin)
        process.stdin.flush()
        answer: Outcome | Exception = pickle.load(process.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        process.kill()
        return PassingFault(
            f"its worker process died (status {process.wait()}). If memory ran out, use fewer workers"
        )
    return answer


def _serve() -> None:
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the answers
    jobs: SimpleQueue[Job] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(questions))
        finally:
            os._exit(0)  # the parent has gone

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer: Outcome | Exception
        try:
            answer = run_day(jobs.get())
        except (ReplayError, OSError) as error:
            answer = error
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
