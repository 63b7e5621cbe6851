"""Synthetic second-scale noise on a series, which keeps the energy of each slot."""

import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cosim.clock import HOUR, Array
from cosim.parameters import Parameters, Share, Step
from cosim.series.series import Reader, Series, read_in_groups, stacked

_PATTERNS = 256
_CLOUD_CROSSING_S = 120
_CLOUD_SCALE_S = 25
_SHADE = 0.35
_STANDING_SHARE = 0.4
_BURSTS_PER_HOUR = 24
_BURST_S = 60


class Noise(Parameters):
    """Synthetic swings from second to second, drawn from the seed. They leave each slot's mean as it is."""

    model_config = {"frozen": True}

    kind: Literal["appliances", "clouds"]
    """`appliances` switch in each device by themselves. `clouds` pass over all devices within two minutes."""
    strength: Share = 1
    """A factor on the swings."""
    slot: Step = Field(900, ge=2, le=HOUR)
    """The span whose mean is kept, counted from `time.start`. The noise replaces any detail inside it."""

    @model_validator(mode="before")
    @classmethod
    def _from_kind_alone(cls, value: object) -> object:
        return {"kind": value} if isinstance(value, str) else value


class Noisy(Series):
    """Each slot's mean of `base`, times a pattern whose mean is 1.

    The seed gives a stock of patterns for each slot. `owner` picks one and turns it in a circle, which keeps its mean.
    So any moment can be read without those before it, and a device costs one look-up a step.
    """

    def __init__(self, base: Series, noise: Noise, seed: int, owner: int = 0) -> None:
        self.base, self.noise, self.seed, self.owner = base, noise, seed, owner

    def means(self, edges: Array) -> Array:
        return self.reader([self])(edges)[:, 0]

    def bounds(self) -> tuple[float, float]:
        """Those of the slots' means. The noise changes no sign."""
        return self.base.bounds()

    @property
    def rating(self) -> float:
        return self.base.rating

    def map(self, function: Callable[[Array], Array]) -> Series:
        """`function` applies to the series under the noise."""
        return Noisy(self.base.map(function), self.noise, self.seed, self.owner)

    def changes(self, start: float, end: float) -> Array:
        """Those of the slots' means."""
        return np.arange(start // self.noise.slot + 1, -(-end // self.noise.slot)) * self.noise.slot

    @property
    def known_from(self) -> float:
        return self.base.known_from

    def of(self, device: str) -> Series:
        return Noisy(self.base, self.noise, self.seed, zlib.crc32(device.encode()))

    @classmethod
    def reader(cls, members: Sequence[Self]) -> Reader:
        return read_in_groups(members, lambda member: (member.noise, member.seed), lambda alike: _Crowd(alike).means)


class _Crowd:
    """Series with the same kind of noise."""

    def __init__(self, members: Sequence[Noisy]) -> None:
        self._noise, self._seed = members[0].noise, members[0].seed
        self._bases = stacked([member.base for member in members])
        self._owners = np.array([member.owner for member in members], dtype=np.uint64)

    def means(self, edges: Array) -> Array:
        slot = self._noise.slot
        numbers = np.floor(edges / slot).astype(int)
        inside = edges % slot != 0
        if not inside.any():
            return self._bases(edges)
        if edges[-1] <= (numbers[0] + 1) * slot:
            return np.diff(self._integral(numbers[0], edges - numbers[0] * slot), axis=0) / np.diff(edges)[:, None]
        # Whole slots come from the base, and the patterns give the part of a slot that lies before each edge.
        starts, row = np.unique(numbers * float(slot), return_inverse=True)
        whole = np.cumsum(self._bases(starts) * np.diff(starts)[:, None], axis=0)
        integral = np.vstack([np.zeros(len(self._owners)), whole])[row]
        for number in np.unique(numbers[inside]).tolist():
            here = numbers == number
            integral[here] += self._integral(number, edges[here] - number * slot)
        return np.diff(integral, axis=0) / np.diff(edges)[:, None]

    def _integral(self, number: int, seconds: Array) -> Array:
        """From the start of a slot to each of `seconds` in it."""
        slot = self._noise.slot
        table = _running_sums(self._noise, self._seed, number)
        drawn = _mixed(self._owners + np.uint64((self._seed * 1_000_003 + number) % 2**32 << 32))
        turns = slot if self._noise.kind == "appliances" else min(_CLOUD_CROSSING_S, slot)
        first = drawn % len(table) * table.shape[1] + drawn // len(table) % turns
        whole, flat = np.floor(seconds).astype(int), table.ravel()
        sums = flat[first + whole[:, None]]
        if (fraction := (seconds - whole)[:, None]).any():
            sums += fraction * (flat[first + whole[:, None] + 1] - sums)
        sums -= flat[first]
        return sums * self._bases(np.array([number, number + 1.0]) * slot)


def _mixed(keys: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Evenly spread numbers from neighbouring keys, by the output step of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)
    return ((keys ^ keys >> np.uint64(31)) >> np.uint64(1)).astype(np.int64)


@lru_cache(maxsize=6)
def _running_sums(noise: Noise, seed: int, number: int) -> Array:
    """A row for each of a slot's patterns, summed from 0 over two turns."""
    random = np.random.default_rng([seed, number % 2**32, zlib.crc32(noise.kind.encode())])
    patterns = (_appliances if noise.kind == "appliances" else _clouds)(random, noise.slot)
    patterns = 1 + noise.strength * (patterns / patterns.mean(axis=1, keepdims=True) - 1)
    return np.cumsum(np.hstack([np.zeros((len(patterns), 1)), patterns, patterns]), axis=1)


def _appliances(random: np.random.Generator, slot: int) -> Array:
    """A standing demand, and bursts of random height and length on top of it."""
    shape = (_PATTERNS, max(_BURSTS_PER_HOUR * slot // HOUR, 1))
    starts, heights = random.integers(slot, size=shape), random.lognormal(0, 0.7, shape)
    lengths = np.clip(random.exponential(_BURST_S, shape).astype(int), 1, slot // 2)
    changes, rows = np.zeros((_PATTERNS, 2 * slot)), np.arange(_PATTERNS)[:, None]
    np.add.at(changes, (rows, starts), heights)
    np.add.at(changes, (rows, starts + lengths), -heights)
    bursts = np.cumsum(changes, axis=1).reshape(_PATTERNS, 2, slot).sum(axis=1)
    return _STANDING_SHARE + (1 - _STANDING_SHARE) * bursts / bursts.mean(axis=1, keepdims=True)


def _clouds(random: np.random.Generator, slot: int) -> Array:
    """Sun and shade with soft edges, from smoothed white noise."""
    smoothing = 1 / (1 + (2 * np.pi * np.fft.rfftfreq(slot) * _CLOUD_SCALE_S / 2) ** 2)
    cover = np.fft.irfft(np.fft.rfft(random.standard_normal(slot)) * smoothing, slot)
    sunny = 0.5 + 0.5 * np.tanh(2 * (cover - cover.mean()) / cover.std())
    return (_SHADE + (1 - _SHADE) * sunny)[None]
