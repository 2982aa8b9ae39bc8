"""`fo-pipeline inspect`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fo_pipeline.cli import reading
from fo_pipeline.cli.options import MappingFile
from fo_pipeline.errors import InputError

if TYPE_CHECKING:
    from fo_pipeline.pipeline.intake.inventory import Inventory

_GAPS_SHOWN = _COLUMNS_SHOWN = 20


def inspect(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Exports, or one archive.")],
    mapping: MappingFile = None,
    start: reading.FileStart = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    units: reading.Units = None,
    nominal_hz: reading.NominalHz = None,
    rate: reading.Rate = None,
    encoding: reading.Encoding = None,
    terminal: reading.TerminalName = None,
    write_mapping: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a mapping file to edit, even if the data is refused.")
    ] = None,
    output_format: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print it.")] = "table",
) -> None:
    """Show what is understood from exports or an archive.

    It lists terminals, units, rate, span, gaps, the usable share, faults in the wiring, circuits that are out of
    service or have their voltage and current swapped, and the columns that are left out.
    """
    from fo_pipeline.pipeline.intake.inventory import take_inventory

    if write_mapping and write_mapping.exists():
        raise InputError(write_mapping, "it exists, and may hold your edits", "Give --write-mapping a new name.")
    options = {"start": start, "timezone": timezone, "date_order": date_order, "encoding": encoding}
    rules = reading.mapping_from(mapping, units=units, nominal_hz=nominal_hz, rate=rate, terminal=terminal, **options)
    facts = _facts(inventory := take_inventory(files, rules, write_mapping))
    if output_format == "json":
        print(json.dumps(facts, indent=2))
    else:
        _print_summary(facts, str(inventory.usability or "not examined"))
        _print_terminals(facts)
        _print_left_out(facts)


def _facts(inventory: Inventory) -> dict[str, Any]:
    from fo_pipeline.channels.notes import stamp_text
    from fo_pipeline.times import instant

    def iso(frame: int) -> str:
        return stamp_text(inventory.clock.time(frame))

    def shares(row: int) -> dict[str, float] | None:
        if inventory.present is None:
            return None
        return {name: int(counts[row]) / frames for name, counts in inventory.present.items() if counts[row]}

    frames, rate, usability = inventory.span[1] - inventory.span[0], inventory.clock.rate, inventory.usability
    usable = usability.by_terminal.tolist() if usability else [None] * len(inventory.terminals)
    gaps = [{"start": iso(a), "frames": b - a, "seconds": round((b - a) / rate, 3)} for a, b in inventory.gaps or ()]
    return {
        "layout": inventory.layout,
        "start": iso(inventory.span[0]),
        "end": iso(inventory.span[1]),
        "rate": rate,
        "frames": frames,
        "units": inventory.units,
        "terminals": [
            {
                "terminal": one.name,
                "site": one.site,
                "toward": one.toward,
                "present": shares(row),
                "usable": usable[row],
            }
            for row, one in enumerate(inventory.terminals)
        ],
        "gaps": None if inventory.gaps is None else gaps,
        "usable": usability.share if usability else None,
        "unusable": usability.losses if usability else None,
        "wiring": [vars(fault) for fault in inventory.wiring],
        "unsound_circuits": [
            vars(one) | {"start": stamp_text(instant(one.start)), "end": stamp_text(instant(one.end))}
            for one in inventory.unsound
        ],
        "columns": _columns(inventory),
        "notes": inventory.notes.facts,
        "warnings": inventory.notes.warnings,
    }


def _columns(inventory: Inventory) -> list[dict[str, Any]]:
    """Each column once for each way in which it is read, or with the reason why it is left out."""
    rows: dict[tuple[Any, ...], None] = {}
    for one in inventory.understandings:
        for signal in one.signals:
            unit = None if signal.variable == "stat" else signal.written_unit
            for column in (signal.name, *signal.joined):
                rows[column, signal.variable, signal.phase or None, unit, tuple(signal.terminals), None] = None
        rows |= {(column, None, None, None, (), reason): None for column, reason in one.left_out.items()}
    keys = ("column", "variable", "phase", "unit", "terminals", "left_out")
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _print_left_out(facts: dict[str, Any]) -> None:
    reasons: dict[str, list[str]] = {}
    for one in facts["columns"]:
        if one["left_out"]:
            reasons.setdefault(one["left_out"], []).append(one["column"])
    for reason, columns in reasons.items():
        print(f"\nLeft out, as {reason}:", *map(repr, columns[:_COLUMNS_SHOWN]), sep="\n  ")
        if len(columns) > _COLUMNS_SHOWN:
            print(f"  and {len(columns) - _COLUMNS_SHOWN:,} more; --format json lists them all")


def _print_summary(facts: dict[str, Any], usable: str) -> None:
    from fo_pipeline.channels.notes import counted

    sites, gaps = {terminal["site"] for terminal in facts["terminals"]}, facts["gaps"]
    missing = f", {sum(gap['seconds'] for gap in gaps):,.1f} s in all" if gaps else ""
    lines = [
        ("Layout", facts["layout"]),
        ("Span", f"{facts['start']} to {facts['end']} ({facts['frames'] / facts['rate']:,.1f} s)"),
        ("Rate", f"{facts['rate']:g} frames a second"),
        ("Terminals", f"{counted(len(facts['terminals']), 'terminal')} at {counted(len(sites), 'site')}"),
        ("Units", ", ".join(name if unit == "1" else f"{name} in {unit}" for name, unit in facts["units"].items())),
        ("Usable", usable),
        ("Gaps", "not examined" if gaps is None else counted(len(gaps), "gap") + missing),
        *(("", f"{gap['start']}  {gap['seconds']:,.3f} s") for gap in (gaps or ())[:_GAPS_SHOWN]),
        *([("", "--format json lists them all")] if len(gaps or ()) > _GAPS_SHOWN else ()),
        *(("Wiring", f"{one['terminal']!r}: {one['fault']}") for one in facts["wiring"]),
        *(
            ("Circuit", f"{one['terminal']!r}: {one['fault']} from {one['start']} to {one['end']}")
            for one in facts["unsound_circuits"]
        ),
        *(("Note", text) for text in facts["notes"]),
        *(("Warning", text) for text in facts["warnings"]),
    ]
    print("\n".join(f"{label:<11}{text}" for label, text in lines), end="\n\n")


def _print_terminals(facts: dict[str, Any]) -> None:
    """Beside each terminal, the share of frames in which each variable has a value, and the usable share."""
    variables = list(facts["units"]) if facts["terminals"][0]["present"] is not None else []
    rows = [["Terminal", "Site", "Toward", *variables, *(["Usable"] if variables else ())]]
    for one in facts["terminals"]:
        labels = [text if text.isprintable() else repr(text) for text in (one["terminal"], one["site"], one["toward"])]
        shares = [f"{one['present'][name]:.1%}" if name in one["present"] else "-" for name in variables]
        rows.append([*labels, *shares, *([f"{one['usable']:.1%}"] if variables else ())])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
