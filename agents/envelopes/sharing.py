"""Sharing the room of linear limits equally: max-min fairness, by progressive filling."""

import numpy as np

from cosim.clock import Array


def equal_shares(factors: Array, room: Array, most: Array) -> Array:
    """The shares x with `factors @ x <= room` that all rise together, each until it reaches `most` or a limit stops it.

    Args:
        factors: By limit and share. None is negative.
        room: Of each limit. One below 0 counts as 0.
        most: Of each share. A share that nothing stops is infinite.
    """
    shares, rising, room = most.copy(), (most > 0) & factors.any(axis=0), np.maximum(room, 0)
    while rising.any():
        level, used = 0.0, np.zeros(len(room))
        while (free := rising & (most > level)).any():
            used = factors @ np.where(rising & ~free, most, 0)
            with np.errstate(divide="ignore", invalid="ignore"):
                levels = np.nan_to_num((room - used) / (factors @ free), nan=np.inf, posinf=np.inf, neginf=np.inf)
            level = max(levels.min(), level)
            if (most[free] > level).all():
                break
        else:
            break
        stopped = rising & factors[levels <= level * (1 + 1e-9)].any(axis=0)
        shares[stopped] = np.minimum(most[stopped], level)
        room, rising = np.maximum(room - factors[:, stopped] @ shares[stopped], 0), rising & ~stopped
    return shares


def worst_draws(slopes: Array, low_kw: Array, high_kw: Array, import_kw: Array, export_kw: Array) -> Array:
    """The draws at each member's nodes that raise a quantity most, while their sum stays inside the envelope.

    What an envelope allows beyond the nodes' ranges is put where it does the most harm, of the nodes that can do it.

    Args:
        slopes: By quantity, member and node of the member.
        low_kw: By member and node: the least that its devices there can draw, at most 0.
        high_kw: The most, at least 0.
        import_kw: The envelope, by member.

    Returns:
        In kW, in the shape of `slopes`.
    """
    order = slopes.argsort(axis=-1)
    low_kw, high_kw = (np.take_along_axis(kw[None], order, axis=-1) for kw in (low_kw, high_kw))
    places = np.arange(slopes.shape[-1])
    first, last = (low_kw < 0).argmax(axis=-1), places[-1] - (high_kw > 0)[..., ::-1].argmax(axis=-1)
    low_kw -= (places == first[..., None]) * np.maximum(export_kw + low_kw.sum(axis=-1), 0)[..., None]
    high_kw += (places == last[..., None]) * np.maximum(import_kw - high_kw.sum(axis=-1), 0)[..., None]
    # From the most at every node, the draws are lowered in the order of their slopes.
    widths_kw, most_kw = high_kw - low_kw, high_kw.sum(axis=-1)
    wanted_kw = (widths_kw * (np.take_along_axis(slopes, order, axis=-1) <= 0)).sum(axis=-1)
    less_kw = wanted_kw.clip(most_kw - import_kw, most_kw + export_kw)[..., None]
    draws_kw = np.empty(slopes.shape)
    lowered_kw = high_kw - (less_kw - widths_kw.cumsum(axis=-1) + widths_kw).clip(0, widths_kw)
    np.put_along_axis(draws_kw, order, lowered_kw, axis=-1)
    return draws_kw
