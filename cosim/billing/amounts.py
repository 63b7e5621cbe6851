"""Arithmetic on one meter's number, or on an array with a value for each of many meters.

A plain number is about ten times as quick as an array of one, and a site with one meter is billed in every step.
"""

from typing import Any, TypeAlias

import numpy as np

Amount: TypeAlias = Any
"""A float, or an array of floats. It is never changed in place, since readings and records share it."""


def larger(one: Amount, other: Amount) -> Amount:
    return np.maximum(one, other) if np.ndarray in (type(one), type(other)) else max(one, other)


def smaller(one: Amount, other: Amount) -> Amount:
    return np.minimum(one, other) if np.ndarray in (type(one), type(other)) else min(one, other)


def where(condition: Any, one: Amount, other: Amount) -> Amount:
    return np.where(condition, one, other) if type(condition) is np.ndarray else one if condition else other


def anywhere(condition: Any) -> bool:
    return bool(condition.any() if type(condition) is np.ndarray else condition)


def of_meter(amount: Amount, position: int) -> float:
    """One meter's value. A number holds for all."""
    return float(amount[position] if type(amount) is np.ndarray else amount)
