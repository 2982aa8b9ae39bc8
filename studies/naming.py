"""How many drawn exports are read right with no mapping, how many are refused, and how many are misread.

    python -m studies.naming [--count N] [--seed N] [--schemes developed|held-out] [--only TEXT]

An export is read right if each live line is one terminal with its positive-sequence current, its bus's voltage and a
frequency; if there is no other terminal, save one for each dead line; and if the sites are the substations, and bear
their names. Anything else that is not refused is misread, whatever warning came with it.
"""

from __future__ import annotations

import argparse
import logging
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import fo_pipeline as fo
from fo_pipeline.recording import frame_times
from studies.naming_fleets import FRAMES, RATE, DrawnFleet, DrawnPmu, TrueTerminal, draw_fleet
from studies.naming_schemes import DEVELOPED, HELD_OUT, NamingScheme, Schemes

_Column = tuple[str, str, np.ndarray]  # its name, its description and its values


def draws(
    schemes: Schemes, count: int, seed: int
) -> Iterator[tuple[str, NamingScheme, DrawnFleet, np.random.Generator]]:
    """A third of them have a scheme from the grammar, and the others take the rest in turn."""
    fixed = [name for name, scheme in schemes.items() if not callable(scheme)]
    (grammar,) = schemes.keys() - fixed
    for number, rng in enumerate(np.random.default_rng(seed).spawn(count)):
        name = fixed[(number - number // 3) % len(fixed)] if number % 3 else grammar
        scheme, fleet = schemes[name], draw_fleet(rng)
        scheme = scheme(rng) if callable(scheme) else scheme
        while scheme.is_of_one_pmu and len({terminal.station for terminal in fleet.terminals}) < len(fleet.pmus):
            fleet = draw_fleet(rng)  # files are read one by one, so a substation's PMUs would not be joined
        yield name, scheme, fleet, rng


def write_export(fleet: DrawnFleet, scheme: NamingScheme, folder: Path, rng: np.random.Generator) -> Path:
    """Angles are in degrees or radians. Columns stand by PMU, in the order of their names, or magnitudes first."""
    turn, order = rng.choice([360, 360, 2 * np.pi]), rng.choice(["pmu", "pmu", "name", "part"])
    stamps = np.datetime_as_string(frame_times(np.datetime64("2026-03-17T06:00"), RATE, 0, FRAMES), "us", "UTC")
    files: dict[str, list[tuple[int, _Column]]] = defaultdict(list)
    for pmu in fleet.pmus:
        columns = files[pmu.name if scheme.is_of_one_pmu else "export"]
        columns += _columns(pmu, scheme, turn, len(columns))
    for name, placed in files.items():
        keys = [{"pmu": "", "name": column[0], "part": str(part)}[order] for part, column in placed]
        names, descriptions, values = zip(*(placed[n][1] for n in np.argsort(keys, kind="stable")), strict=True)
        lines = [",".join(["Timestamp", *names]), *[",".join(["", *descriptions])] * bool(scheme.description)]
        row = ",".join(["%s", *["%.7g"] * len(names)])
        lines += [row % (stamp, *cells) for stamp, cells in zip(stamps, np.transpose(values).tolist(), strict=True)]
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    return folder


def _columns(pmu: DrawnPmu, scheme: NamingScheme, turn: float, before: int) -> list[tuple[int, _Column]]:
    frequency = scheme.case(scheme.frequency.format(pmu=pmu.name, column=before + 1))
    columns = [(2, (frequency, f"{pmu.name} Frequency", pmu.hertz))]
    for index, one in enumerate(pmu.phasors):
        for part, values in enumerate((np.abs(one.values), np.angle(one.values) * turn / (2 * np.pi))):
            words = {"pmu": pmu.name, "label": one.label, "kv": one.kilovolts, "index": index, "number": index + 1}
            name, description = (
                scheme.name(template, one.kind, one.phase, part, column=before + len(columns) + 1, **words)
                for template in (scheme.phasor, scheme.description)
            )
            columns.append((part, (name, description, values)))
    return columns + [(3, (extra.format(pmu=pmu.name), "", np.zeros(FRAMES))) for extra in scheme.extras]


def fault_in(recording: xr.Dataset, fleet: DrawnFleet, scheme: NamingScheme) -> str | None:
    """How a recording differs from the fleet's terminals, if it does."""

    def phasors(size: str, angle: str, scale: float) -> np.ndarray:
        if size not in recording or angle not in recording:
            return np.full((recording.sizes["terminal"], FRAMES), np.nan)
        return recording[size].values * scale * np.exp(1j * np.deg2rad(recording[angle].values))

    def is_near(found: np.ndarray, true: np.ndarray) -> bool:
        return bool(np.abs(found / true - 1).max() < 1e-4)

    def gives(row: int, true: TrueTerminal) -> bool:
        has_current = (
            not np.abs(amperes[row]).mean() > 5 if true.current is None else is_near(amperes[row], true.current)
        )
        return has_current and any(is_near(volts[row], voltage) for voltage in true.voltages)

    volts, amperes = phasors("vm", "va", 1000), phasors("im", "ia", 1)
    rows, sites = list(range(len(volts))), set()
    for true in fleet.terminals:
        if (row := next((row for row in rows if gives(row, true)), None)) is None:
            if true.current is None and all(any(is_near(found, own) for found in volts) for own in true.voltages):
                continue  # each section of the bus serves a line
            return f"a terminal of {true.station} is not among {recording['terminal'].values.tolist()}"
        if "freq" not in recording or recording["freq"][row].isnull().any():
            return f"{recording['terminal'].values[row]} has no frequency"
        rows.remove(row)
        sites.add((true.station, str(recording["site"].values[row])))
    if len(rows) > fleet.dead_lines or any(np.abs(amperes[row]).mean() > 5 for row in rows):
        return f"{recording['terminal'].values[rows].tolist()} are no terminals"
    if len(sites) != len(dict(sites)) or len(sites) != len({site for _, site in sites}):
        return f"its sites are {sorted(sites)}"
    if scheme.names_the_pmu and (wrong := [site for station, site in sites if station not in site.upper()]):
        return f"{wrong} do not bear their substations' names"
    return None


def outcome_of(scheme: NamingScheme, fleet: DrawnFleet, rng: np.random.Generator, folder: Path) -> tuple[str, str]:
    """Right, refused or misread, and why."""
    try:
        fault = fault_in(fo.read(write_export(fleet, scheme, folder, rng)), fleet, scheme)
    except fo.InputError as error:
        return "refused", error.cause
    return ("misread", fault) if fault else ("right", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=300, help="exports to draw")
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--schemes", choices=["developed", "held-out"], default="held-out")
    parser.add_argument("--only", default="", help="schemes with this in their names; says why each draw fails")
    arguments, tallies = parser.parse_args(), defaultdict[str, Counter[str]](Counter)
    logging.disable(logging.WARNING)
    schemes = DEVELOPED if arguments.schemes == "developed" else HELD_OUT
    for number, (name, scheme, fleet, rng) in enumerate(draws(schemes, arguments.count, arguments.seed)):
        if arguments.only in name:
            with tempfile.TemporaryDirectory() as folder:
                outcome, why = outcome_of(scheme, fleet, rng, Path(folder))
            is_named = scheme.names_the_pmu and scheme.names_the_quantity
            for row in (name, "All", *["All that name the PMU and the quantity"] * is_named):
                tallies[row][outcome] += 1
            if why and arguments.only:
                print(f"{number}, {scheme.phasor}: {outcome}: {why}")
    print("| Scheme | Right | Refused | Misread |\n|---|---|---|---|")
    for name in sorted(tallies, key=lambda name: name.startswith("All")):
        print(f"| {name} | {tallies[name]['right']} | {tallies[name]['refused']} | {tallies[name]['misread']} |")


if __name__ == "__main__":
    main()
