"""A PMU whose clock is off shows the grid's slow changes of frequency earlier or later than all the others do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft

from fo_pipeline.events import WiringFault
from fo_pipeline.location.observation import Observation
from fo_pipeline.signals.filters import decimated
from fo_pipeline.signals.traces import TerminalTraces

_WORKING_RATE = 2.0
_BAND_HZ = (0.01, 0.1)  # below the inter-area modes, a grid's frequency is one
_CLEAR_OF_EVENT_HZ = 0.03
_QUIET_S = 300.0  # before the onset, so that the event need not be read: its source truly leads
_LEAST_SITES, _LEAST_LINES = 4, 25
_LEAST_OFFSET_S, _MOST_OFFSET_S = 0.8, 60.0  # less does no harm: the evidence compares a site with its own past
_BETTER, _MOST_MISFIT = 0.2, 0.05
_FINER = 8


class ClockCheck:
    """Feed it each terminal, then have it check the observation."""

    def __init__(self, rate: float, event_hz: float, onset: np.datetime64) -> None:
        self._onset = onset
        self._factor = max(1, int(rate / _WORKING_RATE))
        self._rate, self._event_hz = rate / self._factor, event_hz
        self._frequency: dict[str, np.ndarray] = {}

    def add(self, terminal: TerminalTraces) -> None:
        trace = terminal.channels.get("va") or terminal.channels.get("freq")
        if trace and terminal.site not in self._frequency and np.diff(trace.gaps).sum() < 0.05 * trace.steps.size:
            quiet = int(np.searchsorted(terminal.time, self._onset))
            steps = trace.steps[:quiet] if quiet >= _QUIET_S * self._rate * self._factor else trace.steps
            slow = decimated(steps, self._factor).astype(float)
            self._frequency[terminal.site] = slow if trace.kind == "va" else np.cumsum(slow)

    def checked(self, observation: Observation) -> Observation:
        """Without the sites whose clocks are off."""
        late_s = self._lateness_s()
        if not late_s:
            return observation
        faults = tuple(
            WiringFault(
                terminal=one.name, fault=f"clock {abs(off):.0f} s {'ahead' if off > 0 else 'behind'}", corrected=False
            )
            for one in observation.terminals
            if (off := late_s.get(observation.sites[one.site]))
        )
        on_time = np.array([site not in late_s for site in observation.sites])
        return replace(observation.keeping(on_time[observation.site]), wiring=observation.wiring + faults)

    def _lateness_s(self) -> dict[str, float]:
        """How much later a site's stamps put the same moment."""
        if len(self._frequency) < _LEAST_SITES:
            return {}
        series = np.array(list(self._frequency.values()))
        length = series.shape[1]
        hz = scipy.fft.rfftfreq(length, 1 / self._rate)
        off_event_hz = np.abs(hz - self._event_hz * np.maximum(np.rint(hz / self._event_hz), 1))
        band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1]) & (off_event_hz > _CLEAR_OF_EVENT_HZ)
        if band.sum() < _LEAST_LINES:
            return {}
        spectra = scipy.fft.rfft((series - series.mean(axis=1, keepdims=True)) * np.hanning(length))[:, band]
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
        common = np.median(spectra.real, axis=0) + 1j * np.median(spectra.imag, axis=0)
        reach = round(min(_MOST_OFFSET_S, length / self._rate / 8) * _FINER)
        lags_s = np.arange(-reach, reach + 1) / _FINER
        turned = common.conj()[:, None] * np.exp(2j * np.pi * np.outer(hz[band], lags_s))
        misfit = 1 - (spectra @ turned).real / (np.linalg.norm(common) + 1e-300)
        best_s, least = lags_s[misfit.argmin(axis=1)], misfit.min(axis=1)
        is_off = (np.abs(best_s) >= _LEAST_OFFSET_S) & (least < np.minimum(_BETTER * misfit[:, reach], _MOST_MISFIT))
        if 2 * is_off.sum() >= is_off.size:
            return {}
        return {site: float(lag_s) for site, lag_s, off in zip(self._frequency, best_s, is_off, strict=True) if off}
