"""When a run writes its checkpoints."""

import math
import time as wall
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from functools import cached_property

from cosim.clock import parse_duration
from cosim.errors import InputError
from cosim.results.folder import CHECKPOINT, Folder
from cosim.results.signals import uninterrupted
from cosim.runtime.checkpoint import CheckpointWriter
from cosim.runtime.recording import RecordedWorld
from cosim.runtime.world import Progress, refuse_to_save
from cosim.scenario.scenario import Scenario

WALL_S = 60.0
_WORK_PER_CHECKPOINT = 50
"""One that is slow to write comes less often than `WALL_S`, so that it takes no more than 2% of the time."""
GRACE_S = 3.0


class Checkpoints:
    """Advances a run, and pauses it for checkpoints: by simulated time or by the wall clock, and at Ctrl-C.

    Args:
        every: Simulated time between two, counted from the start.
        is_needed: Refuse a run that cannot be saved, as with `every`. Else such a run just has no checkpoints.
        is_stepped: Ctrl-C pauses the run even if it is not saved, since a script can go on with it.
    """

    def __init__(self, scenario: Scenario, every: str | timedelta | None, is_needed: bool, is_stepped: bool) -> None:
        self._scenario, self._is_stepped = scenario, is_stepped
        try:
            self._every = None if every is None else parse_duration(every)
            if self._every == 0:
                raise ValueError("it is 0s, and must be at least 1s")
        except ValueError as error:
            raise InputError(f"checkpoint_every: {error}") from None
        self._folder: Folder | None = None
        self._obstacle: str | None = None
        self._is_interrupted = False
        try:
            refuse_to_save(scenario)
        except InputError as error:
            if is_needed or self._every:
                raise
            self._obstacle = str(error)

    @cached_property
    def writer(self) -> CheckpointWriter:
        return CheckpointWriter(self._scenario)

    def begin(self, recorded: RecordedWorld, folder: Folder | None) -> None:
        """The world has been started."""
        self._recorded, self._folder = recorded, None if self._obstacle else folder
        self._due_s = wall.monotonic() + WALL_S if self._folder and not self._every else math.inf
        if self._folder or self._is_stepped:
            self.writer  # noqa: B018 - it notes the scenario's files as they are now

    @contextmanager
    def holding_interrupts(self) -> Iterator[None]:
        """Around `advance`. Ctrl-C or SIGTERM takes effect after a checkpoint, unless a step outlasts `GRACE_S`."""

        def pause() -> None:
            self._is_interrupted = True
            self._recorded.world.pause()

        self._is_interrupted = False
        can_go_on = self._folder or (self._is_stepped and not self._scenario.hosts)
        with uninterrupted(pause, GRACE_S) if can_go_on else nullcontext():
            yield

    def advance(self, until: int, progress: Progress | None) -> None:
        world = self._recorded.world

        def after_step(done: float) -> None:
            if progress:
                progress(done)
            if self._is_interrupted or wall.monotonic() > self._due_s:
                world.pause()

        world.progress = after_step if self._folder else progress
        while True:
            marked = (world.time // self._every + 1) * self._every if self._every else math.inf
            self._recorded.advance(int(min(until, marked)))
            if self._is_interrupted or world.time == marked or wall.monotonic() > self._due_s:
                self.write()
            if self._is_interrupted or world.time >= until:
                return

    def write(self) -> None:
        """Write one now, if the run has a folder and has not reached its end."""
        world, began = self._recorded.world, wall.monotonic()
        if self._folder and world.time < self._scenario.clock.duration:
            try:
                with uninterrupted():
                    self.writer.write(self._folder, self._recorded.state())
            except InputError as error:
                self._obstacle = str(error)
                if self._every:
                    world.journal.warn("checkpoint", self._obstacle, world.time)
        if self._due_s < math.inf:
            self._due_s = wall.monotonic() + max(WALL_S, _WORK_PER_CHECKPOINT * (wall.monotonic() - began))

    def advice(self) -> str:
        """To follow the folder's name in the message of a run that has ended early."""
        if self._folder and (self._folder.path / CHECKPOINT).exists():
            return "\nWith --resume, the run goes on from its last checkpoint"
        return f"\nThere is no checkpoint: {self._obstacle}" if self._folder and self._obstacle else ""
