"""Ports, waiting and process trees, for tests that start real servers."""

import contextlib
import socket
import time

import psutil


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def wait_until(condition, what, timeout=240):
    """Poll until `condition()` is true, and return its value. The limit is generous because machines are shared."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def kill_tree(popen):
    """End a process that a test started, and all that it started."""
    if popen.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            children = psutil.Process(popen.pid).children(recursive=True)
            popen.kill()
            for child in children:
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
    popen.wait()
