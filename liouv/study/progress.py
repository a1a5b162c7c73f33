"""A sweep's progress: a bar on a terminal, plain lines elsewhere and in the study's log."""

import sys
import time
from pathlib import Path

from tqdm import tqdm

from liouv.runtime.atomic import writing_to
from liouv.runtime.process.launch import may_end_at_once
from liouv.study.folder import KEPT

_SECONDS_PER_LINE = 10


class Progress:
    def __init__(self, log: Path, total: int, earlier: int, shown: bool) -> None:
        self._log, self._total, self._done = log, total, 0
        self._began = self._logged = time.monotonic()
        on_terminal = shown and sys.stderr.isatty()
        self._echo = shown and not on_terminal
        text = f"{total} searches to run, {earlier} done before"
        if may_end_at_once():
            text += "; if the job is cut off, the same command will continue"
        self._write(text)
        self._bar = tqdm(total=total, unit="search", smoothing=0, disable=not on_terminal)

    def update(self, done: int) -> None:
        if done == self._done:
            return
        self._bar.update(done - self._done)
        self._done = done
        now = time.monotonic()
        if done == self._total or now - self._logged > _SECONDS_PER_LINE:
            self._logged = now
            spent = now - self._began
            left = tqdm.format_interval(spent / done * (self._total - done))
            self._write(f"{done}/{self._total} in {tqdm.format_interval(spent)}, {left} left")

    def close(self) -> None:
        self._bar.close()

    def _write(self, text: str) -> None:
        line = f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}"
        if self._echo:
            print(line, file=sys.stderr, flush=True)
        with writing_to(self._log, KEPT), open(self._log, "a") as stream:
            print(line, file=stream)
