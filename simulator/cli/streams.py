"""Keep output working if a standard stream is closed or cannot encode every character.

`app.main` prepares the streams at start-up, and `console` discards output after a write fails.
"""

import os
import sys


def prepare_streams() -> None:
    """Reopen a closed stdout or stderr, and make both replace characters they cannot encode."""
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is None:
            # Occupy the descriptor, or the next file opened would receive the stream's output.
            discard_output(descriptor)
            setattr(sys, name, os.fdopen(descriptor, "w", errors="replace"))
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def discard_output(descriptor: int) -> None:
    """Redirect a file descriptor to the null device."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    if null_device != descriptor:
        os.dup2(null_device, descriptor)
        os.close(null_device)
