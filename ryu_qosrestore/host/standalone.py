"""`qosrestore serve`: what `ryu-manager` does, in a process that is ours. os-ken has no manager."""

import logging
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.host import framework
from ryu_qosrestore.host.framework import manager
from ryu_qosrestore.host.worker import keep_collections_short
from ryu_qosrestore.model.errors import InputError

STOP_S = 2.0  # for each other app


def run(app: type, settings: Settings, others: Sequence[str]) -> None:
    """`others` are the files and modules of the apps to run beside `app`."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    for name in (*others, f"{framework.PACKAGE}.controller.ofp_handler"):
        _load(name)
    framework.CONF([], default_config_files=[], default_config_dirs=[])  # now that all have options
    for other in (app, *manager.contexts_cls.values()):
        framework.run_once(other)
    for name in others:
        if other := manager.applications_cls.get(name):
            logger = logging.getLogger(getattr(other, "LOGGER_NAME", other.__name__))
            logger.setLevel(settings.log_level.upper())

    ours = manager.instantiate(app, settings=settings)
    try:
        contexts = {key: ours for key, wanted in manager.contexts_cls.items() if wanted is app}
        for key in contexts:
            del manager.contexts_cls[key]
        with _blaming("an app did not start", others):
            manager.instantiate_apps(**contexts, **manager.create_contexts())
        keep_collections_short()
        _wait_for_signal()
        _stop_all_but(ours)
    finally:
        ours.close()


def _load(name: str) -> None:
    # Ryu runs a file inside the loaded module of the same name, if there is one.
    path, namesake = Path(name), sys.modules.get(Path(name).stem)
    if path.is_file() and namesake and getattr(namesake, "__file__", None) != name:
        raise InputError(f"--app {name}: a module called {path.stem} is loaded; rename the file")
    with _blaming(f"--app {name}", [name]):
        manager.load_apps([name])
    is_context = any(context.__module__ == name for context in manager.contexts_cls.values())
    if name not in manager.applications_cls and not is_context:
        raise InputError(f"--app {name}: {framework.NO_APP}")


@contextmanager
def _blaming(what: str, files: Sequence[str]) -> Iterator[None]:
    """Report another app's exception in one line, with its place in that app's file."""
    try:
        yield
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        text = f"{what}: {type(error).__name__}: {error}{place}"
        if isinstance(error, ModuleNotFoundError) and error.name == "ryu":
            text += ". This runs os-ken: import os_ken in place of ryu, or use ryu-manager"
        raise InputError(text) from None


def _wait_for_signal() -> None:
    signals = LightQueue()
    for number in (signal.SIGINT, signal.SIGTERM):
        # An exception from the handler itself would land in any thread, and some swallow it.
        signal.signal(number, lambda *_: eventlet.spawn_n(signals.put, None))
    signals.get()


def _stop_all_but(ours: Any) -> None:
    """Ours stops last, so that the others can still release what they have booked."""
    for name in [name for name, app in manager.applications.items() if app is not ours]:
        with eventlet.Timeout(STOP_S, False):
            manager.uninstantiate(name)
