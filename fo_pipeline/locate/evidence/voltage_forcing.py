"""A faulty exciter swings its own bus's |V| hardest, and pushes Q out in phase with it. Others resist the swing."""

from __future__ import annotations

import numpy as np

from fo_pipeline.locate.evidence.flows import Flows, flows_of
from fo_pipeline.locate.evidence.opinion import CannotSpeak, Opinion, decades, share_of_largest
from fo_pipeline.locate.observation import Observation
from fo_pipeline.settings import Settings


def reactive_push(flows: Flows) -> np.ndarray:
    """Re(Q conj(|V|)) at each terminal: positive where the bus drives the voltage of its branch."""
    return (flows.q * flows.vm.conj()).real


def weigh(observation: Observation, settings: Settings) -> Opinion:
    swing = np.abs(observation.by_site("vm", observation.trusted))
    if np.isnan(swing).all():
        raise CannotSpeak("no site has a usable voltage magnitude")
    if not np.nanmax(swing):
        raise CannotSpeak("no voltage magnitude swings clear of its noise")
    (share,) = share_of_largest(swing)
    flows = flows_of(observation)
    push = reactive_push(flows)
    pushed, entering = map(np.nan_to_num, share_of_largest(flows.net(push), flows.entering(push)))
    angle = np.nan_to_num(np.abs(observation.angle_by_site(observation.trusted)))
    # Near 1 where the grid swings in voltage more than in angle, as it does under an exciter.
    voltage_led = np.nanmax(swing) / (np.nanmax(swing) + angle.max())
    seen = np.nan_to_num(share)

    def note(site: int, rank: int) -> str:
        size = "the largest voltage swing" if rank == 1 else f"voltage swing rank {rank}"
        return f"{size} ({100 * swing[site]:.2g}%)" + (", with Q pushed out in phase" if pushed[site] > 0.5 else "")

    return Opinion(
        score=share,
        note=note,
        features={
            "voltage_swing": seen,
            "x_voltage_swing_log": decades(seen, 1),
            "voltage_swing_led": seen * voltage_led,
            "reactive_pushed": np.maximum(pushed, 0),
            "x_reactive_absorbed": np.maximum(-pushed, 0),
            "reactive_entering": entering,
            "x_reactive_pushed_led": pushed * voltage_led,
            "x_reactive_entering_led": entering * voltage_led,
            **_x(flows, push),
            "x_angle": angle / (angle.max() or 1),
            "x_angle_unled": angle / (angle.max() or 1) * (1 - voltage_led),
        },
    )


def _x(flows, push):
    from fo_pipeline.locate.evidence.energy_flow import energy_out

    e = energy_out(flows)
    out = {}
    eo, ei, po, pi = (
        np.nan_to_num(v)
        for v in share_of_largest(flows.net(e), flows.entering(e), flows.net(push), flows.entering(push))
    )
    eo, po = np.maximum(eo, 0), np.maximum(po, 0)
    out |= {"j_eo": eo, "j_ei": ei, "j_po": po, "j_pi": pi}
    for k in (1, 0.3):
        a, b = share_of_largest(eo + k * po, ei + k * pi)
        out |= {
            f"j_at{k}": a,
            f"j_in{k}": b,
            f"j_atlog{k}": decades(a, 2),
            f"j_anylog{k}": decades(np.maximum(a, b), 2),
            f"j_any{k}": np.maximum(a, b),
        }
    return out
