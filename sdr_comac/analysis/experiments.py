"""Monte Carlo experiments. Each draws trials, and returns the errors of several series."""

from typing import Annotated, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import Field, model_validator

from sdr_comac.analysis.scenario import Scenario
from sdr_comac.analysis.superpose import received_powers, white_noise
from sdr_comac.analysis.tdma import send_bpsk, stratified_noise
from sdr_comac.analysis.unbiased import interference_bias
from sdr_comac.common.arrays import Floats
from sdr_comac.common.section import Section
from sdr_comac.link.query import Query
from sdr_comac.phy.energy import detector_for, energy
from sdr_comac.phy.waveform import OVERSAMPLING, Waveform
from sdr_comac.scheme.tdma import MAX_BITS, Quantiser

Scheme: TypeAlias = Literal[
    "paper", "unbiased", "balanced", "tdma", "tdma-informed", "tdma-equal-power"
]
Series: TypeAlias = tuple[str, int]
"""A scheme's name, and an index into the experiment's settings."""

CHUNK_SYMBOLS = 1 << 26
"""A chunk of trials sends about this many symbols over all nodes: a tenth of a second's work."""
CHUNK_VALUES = 1 << 19
"""No array of a chunk is longer, unless a single trial's is."""
MARGIN_SYMBOLS = 4


def _trials_per_chunk(symbols: int, values: int) -> int:
    return max(min(CHUNK_SYMBOLS // symbols, CHUNK_VALUES // values), 1)


class Comparison(Section):
    """Schemes at equal time and mean energy, on the same readings, at each noise power.

    Attributes:
        noise_powers: σ² over P_max. All see the same sequences, and the same noise scaled.
        bits: TDMA's Q.
        node_gain_db, common_gain_db: The rms error of the channel estimate's power: each node's
            own, and one that all share. Both are normal in dB, and new in each trial.
    """

    kind: Literal["comparison"] = "comparison"
    scenario: Scenario
    schemes: tuple[Scheme, ...]
    noise_powers: tuple[float, ...]
    bits: Annotated[int, Field(ge=1, le=MAX_BITS)] = 1
    node_gain_db: float = 0.0
    common_gain_db: float = 0.0

    @model_validator(mode="after")
    def _estimators_exist(self) -> Self:
        if "balanced" in self.schemes and self.scenario.symbols < 2:
            raise ValueError("the balanced scheme needs 2 symbols or more")
        if not self.scenario.has_estimate(max(self.noise_powers)):
            raise ValueError(
                "the noise is too strong for the geometric mean's λ_M to exist; "
                "raise the SNR, the nodes or the symbols"
            )
        return self

    @property
    def series(self) -> list[Series]:
        """What each row of `errors` is."""
        return [(name, index) for name in self.schemes for index in range(len(self.noise_powers))]

    @property
    def chunk_trials(self) -> int:
        """How many trials make one job."""
        nodes, symbols = self.scenario.nodes, self.scenario.symbols
        return _trials_per_chunk(nodes * symbols, max(symbols, nodes * self.bits, 64))

    def errors(self, rng: np.random.Generator, trials: int) -> Floats:
        """Return estimate minus truth, of shape (series, trials)."""
        scenario = self.scenario
        # A stream for each scheme, so that its figures do not depend on which others are run.
        streams = dict(zip(get_args(Scheme), rng.spawn(len(get_args(Scheme))), strict=True))
        readings = scenario.draw(rng, trials)
        errors_db = self.common_gain_db * rng.standard_normal((trials, 1))
        if self.node_gain_db:
            errors_db = errors_db + self.node_gain_db * rng.standard_normal(readings.shape)
        gains = 10 ** (errors_db / 10)
        estimates: dict[str, Floats] = {}
        for name in self.schemes:
            if name == "unbiased":
                biases = [[interference_bias(scenario, noise)] for noise in self.noise_powers]
                estimates[name] = estimates["paper"] / np.array(biases)
            elif name.startswith("tdma"):
                estimates[name] = self._tdma(streams[name], name, readings, gains)
            else:
                query = scenario.paper_query if name == "paper" else scenario.balanced_query
                estimates[name] = self._over_the_air(streams[name], query, readings, gains)
        return np.asarray(np.concatenate(list(estimates.values())) - scenario.exact(readings))

    def _over_the_air(
        self, rng: np.random.Generator, query: Query, readings: Floats, gains: Floats
    ) -> Floats:
        powers = self.scenario.powers(query, readings) * gains[..., None]
        measured = received_powers(rng, powers, query.slot_symbols, self.noise_powers)
        return np.array(
            [
                self.scenario.estimate(query, mean_powers, noise_power)
                for mean_powers, noise_power in zip(measured, self.noise_powers, strict=True)
            ]
        )

    def _tdma(self, rng: np.random.Generator, name: str, readings: Floats, gains: Floats) -> Floats:
        scenario = self.scenario
        ends = scenario.uniform if name == "tdma-informed" else scenario.range
        quantiser = Quantiser(*ends, self.bits)
        powers = scenario.powers(scenario.paper_query, readings)[..., 0] * gains
        if name != "tdma-equal-power":
            powers *= scenario.symbols / self.bits
        cells = quantiser.encode(readings)
        noise = stratified_noise(rng, (*readings.shape, self.bits))
        estimates = []
        for power in self.noise_powers:
            decoded = quantiser.decode(send_bpsk(cells, powers, noise * (power / 2) ** 0.5))
            # A wrong bit can give a value that has no logarithm: take the nearest valid one.
            estimates.append(scenario.exact(np.clip(decoded, *scenario.scheme.aggregate.domain)))
        return np.array(estimates)


class Misalignment(Section):
    """Bursts that start apart, in the waveform and the band filter that radios use.

    Starts are uniform over each of `spreads_symbols`, in steps of a sample. A series is a scheme
    and a window: `covering` holds every burst, as the fusion center's does, and `nominal` is one
    slot long and centred on the bursts, as a receiver that ignores the misalignment would have it.
    """

    kind: Literal["misalignment"] = "misalignment"
    scenario: Scenario
    noise_power: float
    spreads_symbols: tuple[int, ...]

    @property
    def series(self) -> list[Series]:
        """What each row of `errors` is."""
        return [
            (f"{scheme}/{window}", index)
            for scheme in ("paper", "balanced")
            for index in range(len(self.spreads_symbols))
            for window in ("covering", "nominal")
        ]

    @property
    def chunk_trials(self) -> int:
        """How many trials make one job."""
        samples = OVERSAMPLING * self.scenario.nodes * self.scenario.symbols
        return max(4 * CHUNK_VALUES // samples, 1)

    def errors(self, rng: np.random.Generator, trials: int) -> Floats:
        """Return estimate minus truth, of shape (series, trials)."""
        scenario, readings = self.scenario, self.scenario.draw(rng, trials)
        queries = (scenario.paper_query, scenario.balanced_query)
        estimates = [row for query in queries for row in self._estimates(rng, query, readings)]
        return np.asarray(np.array(estimates) - scenario.exact(readings))

    def _estimates(self, rng: np.random.Generator, query: Query, readings: Floats) -> list[Floats]:
        scenario, waveform = self.scenario, Waveform(OVERSAMPLING)
        detector, (trials, nodes) = detector_for(waveform), readings.shape
        burst, margin = OVERSAMPLING * query.slot_symbols, OVERSAMPLING * MARGIN_SYMBOLS
        powers = scenario.powers(query, readings)
        sequences = [waveform.random_sequence(rng, nodes * query.slot_symbols) for _ in readings]
        bursts = np.reshape(sequences, (trials, nodes, burst))
        bursts *= np.sqrt(powers.max(axis=2, keepdims=True)).astype(np.float32)
        slots, lateness = powers.argmax(axis=2), rng.random((trials, nodes))
        estimates = []
        for spread in (OVERSAMPLING * symbols for symbols in self.spreads_symbols):
            air = white_noise(rng, (trials, query.num_slots, burst + spread + 2 * margin))
            air *= np.float32(np.sqrt(OVERSAMPLING * self.noise_power))
            starts = margin + (lateness * (spread + 1)).astype(np.int64)
            places = np.lib.stride_tricks.sliding_window_view(air, burst, axis=2, writeable=True)
            for node in range(nodes):
                places[np.arange(trials), slots[:, node], starts[:, node]] += bursts[:, node]
            covering = detector.baseband(air.ravel(), -waveform.offset).reshape(air.shape)
            for window in (covering, covering[..., margin + spread // 2 :][..., :burst]):
                floor = self.noise_power * detector.noise_bandwidth * window.shape[2]
                scale = burst * detector.passed
                estimates.append(scenario.estimate(query, energy(window) / scale, floor / scale))
        return estimates


Experiment: TypeAlias = Comparison | Misalignment
