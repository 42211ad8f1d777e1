"""The node of the month benchmark, on simulated time, in a process that imports nothing else."""

import threading
import time
from pathlib import Path
from typing import Any

from opftir.node.clock import Clock
from opftir.node.service import run_node


def serve(folder: Path, port: str, url: str, now_s: Any, ending: Any) -> None:
    start_s, stop = time.time(), threading.Event()

    def watch() -> None:
        while not ending.value:
            time.sleep(0.1)
        stop.set()

    threading.Thread(target=watch, daemon=True).start()
    clock = Clock(lambda: start_s + now_s.value, lambda: now_s.value)
    run_node(folder, port=port, mqtt=url, stop=stop, clock=clock)
    run_node(folder, mqtt=url, count=0, clock=clock)
