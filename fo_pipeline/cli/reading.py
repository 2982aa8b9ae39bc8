"""Options that say how to read exports. `ingest`, `inspect` and `analyze` share them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fo_pipeline.errors import InputError

if TYPE_CHECKING:
    from fo_pipeline.channels.mapping import Mapping

Exports = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Exports: files, folders or globs, here or at s3://.")
]
FileStart = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="For a file with no date: the ISO time of its second 0.")
]
Timezone = Annotated[
    str | None, typer.Option("--timezone", metavar="ZONE", help="Of stamps that name none: America/Chicago, -05:00.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, typer.Option("--date-order", help="Of dates such as 01/02/2026.")
]
Units = Annotated[
    list[str] | None, typer.Option("--unit", metavar="VARIABLE=UNIT", help="Such as vm=kV or va=rad; may be repeated.")
]
NominalHz = Annotated[
    int | None, typer.Option("--nominal-hz", metavar="50|60", help="For a frequency that is a deviation, or per unit.")
]
Rate = Annotated[
    float | None, typer.Option("--rate", metavar="N", help="Frames a second to resample to.  [default: the commonest]")
]
TerminalName = Annotated[
    str | None,
    typer.Option("--terminal", metavar="NAME", help="Of a PMU whose columns name none.  [default: the file's]"),
]
Encoding = Annotated[str | None, typer.Option("--encoding", metavar="NAME", help="Of text that is not UTF-8 or -16.")]


def mapping_from(path: Path | None, *, units: list[str] | None = None, **options: Any) -> Mapping:
    """The mapping file under the options, which are named as the keys of that file."""
    from fo_pipeline.channels.mapping import load_mapping

    pairs = [text.partition("=") for text in units or ()]
    if not all(unit for _, _, unit in pairs):
        raise InputError("--unit", "not VARIABLE=UNIT", "Write it as --unit vm=kV.")
    return load_mapping(path, units={variable.strip(): unit for variable, _, unit in pairs} or None, **options)
