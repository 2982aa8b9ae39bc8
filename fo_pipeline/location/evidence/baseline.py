"""Departure from the ambient baseline: away from the source, channels relate as they do in ambient data.

It needs no model and no currents, is not misled by a current's sign, and weakens as the baseline gets short.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fo_pipeline.location.evidence.ambient import Channels, GridModel, LocalFit
from fo_pipeline.location.evidence.scores import (
    Argument,
    NotApplicable,
    SiteScores,
    decades,
    leads_or_not,
    ratio_in_decades,
    relative,
    share_of_largest,
)
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings

_LEAST_LINES = 4
_NARROW, _MIDDLING, _WIDE = 32, 72, 160  # lines: relations change with frequency, but few lines show them badly
_RINGDOWN_WEIGHT = 0.3
_LOUDEST = 4.0  # times the median line; louder ones are other oscillations, or bursts of noise

Features = dict[str, np.ndarray]


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    usable = np.isfinite(observation.ambient).all(axis=1)
    if observation.ambient.shape[1] < _LEAST_LINES or not usable.any():
        raise NotApplicable("too little usable data precede the onset, or lie beside the line")
    pick, offset = _picker(observation, usable)
    angle = np.where((va := observation.row_by_site("va")) >= 0, va, observation.row_by_site("freq"))
    voltages = pick(np.c_[observation.row_by_site("vm"), angle])
    seen = np.asarray(voltages.noise_floor.any(axis=1))

    main, of_sites = _of_voltages(voltages, offset)
    largest = main.max()
    of_terminals: Features = {}
    if currents := [one for one in observation.terminals if "im" in one.rows]:
        magnitudes = pick(np.array([[one.rows["im"]] for one in currents]))
        sites = np.array([one.site for one in currents])
        fit = LocalFit.of(magnitudes.nearest(_NARROW), voltages[sites].nearest(_NARROW))
        of_sites["current departure"] = relative(_largest_by_site(fit.surprise, sites, len(seen)))
    if (powers := observation.powers).terminals:
        flows = pick(np.array([[one.rows.get(kind, -1) for kind in "pq"] for one in powers.terminals]))
        net = flows.summed(powers.site, len(seen))
        whole = GridModel(voltages.beside(net)).departure()
        main, (of_flows, of_terminals) = whole.size, _of_flows(observation, voltages, flows, net, offset)
        of_sites |= of_flows | {
            "site departure": relative(main),
            "further site departure": decades(whole.further / (main.max() + 1e-300)),
        }
    (score,) = share_of_largest(np.where(seen, main, np.nan))

    def argue(site: int, terminal: int | None) -> list[Argument]:
        if seen.sum() < 2 or not seen[site]:
            return []
        leading, led = "it departs most from its ambient behaviour", "{} departs more from its ambient behaviour"
        arguments = leads_or_not(score, site, observation.sites, leading, led)
        # A site that only passes the oscillation on need not depart.
        return [one for one in arguments if one.supports or terminal is None]

    count = observation.ambient.shape[1]
    return SiteScores(
        score=score,
        note=lambda site, rank: "departs most from its ambient baseline" if rank == 1 else f"baseline rank {rank}",
        argue=argue,
        of_sites=of_sites | {"departure share": main / (main.sum() + 1e-300), "has baseline": seen.astype(float)},
        of_terminals=of_terminals,
        of_event={
            "ambient lines": float(np.log(min(count, _WIDE)) / np.log(_WIDE)),
            "lines beside": float(observation.ambient_is_beside[:_MIDDLING].mean()),
            "largest departure": float(ratio_in_decades(largest, 1, 6)),
            "departure contrast": float(ratio_in_decades(main.max(), np.median(main))),
            "ambient over noise": float(ratio_in_decades(voltages.power.sum(), voltages.noise_floor.sum())),
        },
    )


class _Picker:
    """Channels by row. Row -1 is one that is not measured."""

    def __init__(self, parts: Sequence[np.ndarray], usable: np.ndarray) -> None:
        self._parts = [np.concatenate([np.where(usable, part.T, 0).T, np.zeros_like(part[:1])]) for part in parts]

    def __call__(self, rows: np.ndarray) -> Channels:
        return Channels(*(part[rows] for part in self._parts))


def _picker(observation: Observation, usable: np.ndarray) -> tuple[_Picker, np.ndarray]:
    """And each line's offset, as a share of the frequency.

    The free response after an abrupt end comes last. It shows the resonant mode, without the source.
    """
    lines = observation.ambient[:, :_WIDE]
    power = np.abs(lines[usable]) ** 2
    loudness = (power / (power.mean(axis=1, keepdims=True) + 1e-300)).mean(axis=0) + 1e-300
    lines = lines * np.sqrt(np.minimum(_LOUDEST * np.median(loudness) / loudness, 1))
    lines = np.hstack([lines, _RINGDOWN_WEIGHT * observation.ringdown])
    offset = np.r_[
        observation.ambient_offset_hz[:_WIDE] / observation.frequency_hz, np.zeros(observation.ringdown.shape[1])
    ]
    to_angle = np.where(observation.kind == "freq", 1 / (1j * observation.frequency_hz), 1)
    parts = observation.phasor * to_angle, lines * to_angle[:, None], observation.noise_floor * np.abs(to_angle) ** 2
    return _Picker(parts, usable), offset


def _of_voltages(voltages: Channels, offset: np.ndarray) -> tuple[np.ndarray, Features]:
    """The departure, and its features."""
    narrow, model = voltages.nearest(_NARROW), GridModel(voltages.beside(voltages.sloped(offset)))
    wide, middling = model.departure(slice(0, 2)), GridModel(voltages.nearest(_MIDDLING)).departure()
    over_ambient, is_measured = np.abs(narrow.phasor) ** 2 / (narrow.power + narrow.ridge), voltages.noise_floor > 0
    # A residual is in proportion to the power that the site injects beyond what it does in ambient data.
    injected = wide.residual * voltages.phasor.conj()
    features = {
        "departure": relative(wide.size),
        "departure explained": wide.size / (model.total + 1e-300),
        "further departure": decades(wide.further / (wide.size.max() + 1e-300)),
        "middling departure": relative(middling.size),
        "middling departure share": share_of_largest(middling.size)[0],
        "narrow departure": relative(GridModel(narrow).departure().size),
        "residual energy": relative(injected.imag.sum(axis=1)),
    }
    for member, name in enumerate(("magnitude", "angle")):
        features |= {
            f"{name} departure": relative(model.departure(slice(member, member + 1)).size),
            f"{name} over ambient": relative(over_ambient[:, member]),
            f"{name} residual": relative(np.abs(wide.residual[:, member]) ** 2),
            f"{name} residual in phase": relative(injected[:, member].real),
            f"{name} pull": relative(np.abs(wide.pull[:, member] * is_measured[:, member]) ** 2),
            f"{name} spread": relative(wide.spread[:, member] * is_measured[:, member]),
            f"ambient {name}": relative(narrow.power[:, member]),
        }
    return wide.size, features


def _of_flows(
    observation: Observation, voltages: Channels, flows: Channels, net: Channels, offset: np.ndarray
) -> tuple[Features, Features]:
    """A healthy machine's power follows from its bus voltage; a source's does not.

    The test is made of each site's net flow, and of each branch's.
    """
    site, sites = observation.powers.site, len(observation.sites)
    own = voltages.nearest(_MIDDLING)[np.r_[np.arange(sites), site]]
    fit = LocalFit.of(net.above(flows).nearest(_MIDDLING), own.beside(own.sloped(offset)))
    misfit = np.sum(np.abs(fit.residual) ** 2, axis=1)
    (p, q), (vm, va) = fit.residual.T, own.phasor.T
    powers = observation.powers
    supply = max(np.abs(powers.energy).max(), np.abs(powers.q_in_phase).max()) + 1e-300
    both = {
        "surprise": relative(fit.surprise),
        "surprise in itself": ratio_in_decades(1 + fit.surprise, 1, 6),
        "misfit": relative(misfit),
        "misfit share": misfit / (misfit + np.sum(np.abs(net.above(flows).phasor) ** 2, axis=1) + 1e-300),
        "misfit energy": decades(np.clip((p * va.conj() + q * vm.conj()).imag / supply, -2, 2)),
        "misfit in phase": decades(np.clip((q * vm.conj()).real / supply, -2, 2)),
        "unexplained": ratio_in_decades(fit.unexplained, 1),
    }
    everything = GridModel(voltages.above(flows)).departure().size
    of_sites = {f"net {name}": values[:sites] for name, values in both.items()}
    of_terminals = {f"branch {name}": values[sites:] for name, values in both.items()}
    of_terminals["branch departure"] = relative(everything[sites:])
    of_sites["departure given flows"] = relative(everything[:sites])
    of_sites["net surprise among sites"] = relative(fit.surprise[:sites])
    for name in ("branch surprise", "branch departure"):
        of_sites[f"largest {name}"] = _largest_by_site(of_terminals[name], site, sites)
    return of_sites, of_terminals


def _largest_by_site(values: np.ndarray, site: np.ndarray, sites: int) -> np.ndarray:
    largest = np.zeros(sites)
    np.maximum.at(largest, site, values)
    return largest
