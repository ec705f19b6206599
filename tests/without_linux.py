"""Runs `hil`, or else the Python that follows `-c`, with Linux's own parts hidden."""

import os
import signal
import sys


def hide_proc(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith("/proc"):
        raise FileNotFoundError(arguments[0])


sys.addaudithook(hide_proc)
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios"]))
for name in dir(os):
    if name.lower().startswith("sched_") or name in ("geteuid", "getuid"):
        delattr(os, name)
del signal.SIGHUP, signal.SIGKILL
exec(sys.argv[2] if sys.argv[1] == "-c" else "from hil.cli import main; main()")
