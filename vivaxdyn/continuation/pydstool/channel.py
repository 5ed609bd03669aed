"""The worker's line to the process that started it: pickled messages, on what was its standard output."""

import os
import pickle
import time
from dataclasses import dataclass
from typing import Any, Literal

_BEAT_INTERVAL = 0.5


@dataclass(frozen=True)
class Message:
    """`findings` carries all that is finished so far, and `say` a line for the user. `beat` is a sign of life."""

    kind: Literal["beat", "say", "findings", "done"]
    content: Any = None


class Channel:
    def __init__(self) -> None:
        self._stream = os.fdopen(os.dup(1), "wb")
        # PyCont and AUTO print freely. That goes to the log, with standard error.
        os.dup2(2, 1)
        self._last_sent = 0.0

    def send(self, message: Message) -> None:
        try:
            pickle.dump(message, self._stream)
            self._stream.flush()
        except OSError:
            # Nobody is listening. PyCont would swallow an exception, and AUTO's callback cannot raise one.
            os._exit(1)
        self._last_sent = time.monotonic()

    def beat(self) -> None:
        if time.monotonic() - self._last_sent > _BEAT_INTERVAL:
            self.send(Message("beat"))
