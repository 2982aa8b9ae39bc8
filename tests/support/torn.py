"""Copies of a folder in which each file is of another moment, as a backup makes them while the folder is written."""

import contextlib
import threading

import pytest

from fo_pipeline.archive.objects import Objects


@contextlib.contextmanager
def moments_of(folder):
    """Yields a list that gains the archive's files, by name, after each change that this process makes to it."""
    moments, turn = [], threading.Lock()

    def note():
        paths = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
        moments.append({str(path.relative_to(folder)): path.read_bytes() for path in paths})

    def noting(method):
        def change(*arguments):
            with turn:
                result = method(*arguments)
                note()
            return result

        return change

    note()
    with pytest.MonkeyPatch.context() as patch:
        for name in ("put", "remove"):
            patch.setattr(Objects, name, noting(getattr(Objects, name)))
        yield moments


def write_copy(folder, moments, moment_of):
    """`moment_of` gives the number of the moment at which a file is copied, if it is there then."""
    for name in sorted({name for moment in moments for name in moment}):
        if (content := moments[moment_of(name)].get(name)) is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    return folder


def in_any_order(moments, random):
    """A `moment_of` for a tool that copies folder after folder, in an order of its own."""
    names, places = sorted({name for moment in moments for name in moment}), {}
    for name in names:
        for depth in range(name.count("/") + 1):
            places.setdefault(tuple(name.split("/")[: depth + 1]), random.random())
    names.sort(key=lambda name: [places[tuple(name.split("/")[: depth + 1])] for depth in range(name.count("/") + 1)])
    turns = sorted(
        random.choices([0, len(moments) - 1, *random.sample(range(len(moments)), min(2, len(moments)))], k=3)
    )
    cuts = sorted(random.choices(range(len(names)), k=2))
    return lambda name: turns[sum(names.index(name) >= cut for cut in cuts)]
