"""The planning blocks of the built-in kinds. Each module registers its own when it is imported."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.planning import own_block
from agents.planning.block import Block, registered
from agents.planning.blocks import (
    battery,
    biogas_plant,
    building,
    ev,
    generator,
    heat_sources,
    heat_store,
    load,
    renewable,
    scheduled_store,
    shiftable_load,
    water_tower,
)
from agents.planning.local_rule import run_ahead
from agents.planning.window import DeviceView
from cosim.clock import Array
from cosim.model import Model

__all__ = [
    "battery",
    "biogas_plant",
    "block_of",
    "building",
    "ev",
    "expect",
    "generator",
    "heat_sources",
    "heat_store",
    "load",
    "renewable",
    "scheduled_store",
    "shiftable_load",
    "water_tower",
]


def block_of(model: Model) -> Block:
    """The block that plans a device. A method `plan` of its class takes the place of a registered block's."""
    block = registered(model)
    if model.declare_traits().is_absent:
        return Block(expect=lambda view: 0.0)
    if callable(getattr(type(model), "plan", None)):
        return replace(block, plan=own_block.plan, is_flexible=Block.is_flexible, duties=Block.duties, limits=())
    return block


def expect(device: DeviceView[Any]) -> Array:
    """What a device draws in each step of the window under its local rule, in kW."""
    shortcut = registered(device.model).expect
    return shortcut(device) + np.zeros(len(device.window.hours)) if shortcut else run_ahead([device])[0]
