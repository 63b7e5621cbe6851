"""What planners are told of the demand and weather to come."""

import zlib
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from cosim.clock import DAY, Array
from cosim.parameters import Magnitude, Parameters

_NOISE_BLOCK = 256


class Forecast(Parameters):
    """How well demand and weather are known ahead. Prices are always known."""

    kind: Literal["perfect", "noisy", "persistence"] = "perfect"
    """`perfect`: the truth. `noisy`: the truth with a seeded error. `persistence`: the value a day earlier."""
    error: Magnitude = 0.1
    """The relative RMS error of a `noisy` forecast."""

    @model_validator(mode="after")
    def _error_is_used(self) -> Self:
        if "error" in self.model_fields_set and "kind" not in self.model_fields_set:
            raise ValueError("has an `error`, which only counts with `kind: noisy`")
        if self.error > 2:
            raise ValueError(f"has an `error` of {self.error:g}, which is a share. Did you mean {self.error / 100:g}?")
        return self

    @property
    def history(self) -> int:
        """Seconds before the start of the run that it looks back on."""
        return DAY if self.kind == "persistence" else 0


def noisy(truth: Array, error: float, seed: int, label: str, first: int) -> Array:
    """The truth from step number `first` on, each step off by a normal error that never turns its sign.

    The error depends only on the seed, the label and the step, so it is the same whoever asks, and whenever.
    """
    blocks = range(first // _NOISE_BLOCK, (first + len(truth) - 1) // _NOISE_BLOCK + 1)
    draws = np.concatenate([_draws(seed, label, block) for block in blocks])
    offset = first % _NOISE_BLOCK
    return truth * np.maximum(1 + error * draws[offset : offset + len(truth)], 0)


@lru_cache(maxsize=4096)
def _draws(seed: int, label: str, block: int) -> Array:
    return np.random.default_rng([seed, zlib.crc32(label.encode()), block]).standard_normal(_NOISE_BLOCK)


def persistent(means: Callable[[Array], Array], known_from: float, edges: Array) -> Array:
    """The same time of day in the 24 hours before `edges[0]`. Where the series has no such past, its first day."""
    start = edges[:-1]
    days_back = np.minimum((start - edges[0]) // DAY + 1, np.floor((start - known_from) / DAY))
    values = np.empty(len(start))
    for days in np.unique(days_back):
        steps = np.flatnonzero(days_back == days)
        values[steps] = means(edges - days * DAY)[steps]
    return values
