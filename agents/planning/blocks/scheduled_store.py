"""A store that follows a schedule is left to it. A plan for a network counts its reactive power."""

from agents.planning.block import Block, register
from models.scheduled_store import ScheduledStore

register(ScheduledStore, Block(reactive_series="schedule_kvar"))
