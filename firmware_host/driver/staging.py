"""Brings each step's regions into block RAM and takes its results out, and so cuts the batches.

Regions pass through the free block RAM as through a ring. Those from SDRAM are copied while the
steps before them compute. Those from the host cross the link before a batch starts, so a batch ends
where the ring would overwrite something that it has used.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, count
from typing import NamedTuple

from fairsquare.driver.homes import Homes
from fairsquare.driver.memory import EXTERNAL
from fairsquare.driver.steps import Buffer, Home, Region, Step
from fairsquare.gateware.formats.copy import MAX_PENDING

MAX_RESULT_BYTES = 1 << 18
"""A batch ends once it has this much for the host, so that a link fault does not undo more.

It may take as much again, if ending would mean loading an operand from SDRAM a second time.
"""
LOOKAHEAD = MAX_PENDING
"""The most steps by which a load of weights or inputs comes early: the queue holds no more."""


class Copy(NamedTuple):
    """A copy between block RAM and SDRAM. Copies run in the order in which they sort."""

    before: int
    """The step ahead of which it starts."""
    serial: int
    store: bool
    address: int
    external_address: int
    size: int


class Staged(NamedTuple):
    """A step with the addresses of its regions, and the last copy that it has to wait for."""

    step: Step
    addresses: list[int]
    needs: Copy | None


@dataclass
class Leg:
    """The steps from `first` on that make one batch."""

    first: int
    fresh: bool
    """Whether the host has all that this and later legs need, so that a job can restart here."""
    steps: list[Staged] = field(default_factory=list)
    copies: list[Copy] = field(default_factory=list)
    uploads: dict[int, Region] = field(default_factory=dict)
    """All that it needs from the host, by address, even what an earlier leg has sent."""
    downloads: dict[int, Region] = field(default_factory=dict)
    written: dict[int, int] = field(default_factory=dict)
    """The size of what it overwrites at each address."""
    finished: list[Buffer] = field(default_factory=list)
    """The buffers whose receivers get them after this leg."""
    command_count: int = 0
    result_bytes: int = 0


@dataclass
class _Slot:
    """A range of block RAM, with what the next user of it has to respect."""

    start: int
    stop: int
    used: int
    """The last step that touched it."""
    region: Region | None = None
    store: Copy | None = None
    awaited: Leg | None = None
    """The leg after which the host reads it."""


def stage(
    steps: Sequence[Step], homes: Homes, addresses: Mapping[Buffer, int], most_commands: int
) -> list[Leg]:
    """The batches of a job. `addresses` are those of the buffers that lie on the device."""
    stager = _Stager(steps, homes, addresses)
    for index, step in enumerate(steps):
        stager.add(index, step, most_commands)
    return stager.legs


class _Stager:
    def __init__(self, steps: Sequence[Step], homes: Homes, addresses: Mapping[Buffer, int]):
        self._steps, self._homes, self._addresses = steps, homes, addresses
        self._end = homes.work[Home.LOCAL]
        self._slots: list[_Slot] = []
        self._held: dict[Region, _Slot] = {}
        self._next = 0
        """Where the ring goes on."""
        self._serials = count()
        self._last_write = {r.buffer: i for i, step in enumerate(steps) for r in step.writes}
        self._written_in: dict[Buffer, Leg] = {}
        self._local = [b for b, p in homes.places.items() if p.home is Home.LOCAL and not p.pinned]
        changes = [0] * (len(steps) + 1)
        for buffer in homes.computed:
            if homes.places[buffer].home:
                changes[homes.lives[buffer].first + 1] += 1
                changes[homes.lives[buffer].last + 1] -= 1
        self._only_on_device = list(accumulate(changes))
        """Ahead of each step, how many live buffers the host has no copy of."""
        self.legs = [Leg(0, fresh=True)]

    def add(self, index: int, step: Step, most_commands: int) -> None:
        leg, starts = self.legs[-1], self._place(index)
        full = leg.command_count + step.count > most_commands
        reuses = any(self._home(r) is Home.EXTERNAL and r not in starts for r in step.reads)
        full |= leg.result_bytes >= MAX_RESULT_BYTES * (1 + reuses) and self._is_fresh(index)
        if leg.steps and (step.barrier or full or self._needs_the_host(index, starts)):
            self._begin_leg(index)
            leg, starts = self.legs[-1], self._place(index)
        waits = [copy for r, start in starts.items() for copy in self._bring(index, r, start)]
        addresses = [self._use(index, region) for region in step.regions]
        for region in step.writes:
            self._put_away(index, region)
        leg.steps.append(Staged(step, addresses, max(waits, default=None)))
        leg.command_count += step.count

    # Where the regions go

    def _home(self, region: Region) -> Home:
        return self._homes.places[region.buffer].home

    def _passing(self, regions: Iterable[Region]) -> list[Region]:
        return [r for r in dict.fromkeys(regions) if r.size and self._home(r) is not Home.LOCAL]

    def _size(self, region: Region) -> int:
        return len(self._homes.extent(region))

    def _unfinished(self, index: int) -> Sequence[Region]:
        """The passing regions of which steps on both sides of the start of this one write parts."""
        around = self._steps[max(index - 1, 0) : index + 1]
        return self._passing(around[0].writes) if _share_writes(around) else ()

    def _place(self, index: int) -> dict[Region, int]:
        """The start of each region that is not in block RAM yet. This changes nothing."""
        step, lives = self._steps[index], self._homes.lives
        live = [b for b in self._local if lives[b].first <= index <= lives[b].last]
        fixed = [(self._addresses[b], self._addresses[b] + lives[b].size) for b in live]
        born = {b.whole: self._addresses[b] for b in live if lives[b].first == index}
        regions, unfinished = self._passing(step.regions), self._unfinished(index)
        lost = [s.region for r, at in born.items() for s in self._slots[self._under(r, at)]]
        missing = [region for region in regions if region not in self._held or region in lost]
        # Later steps that write the same regions cannot move them, and need room for their reads.
        spare = 0
        for later in range(index + 1, len(self._steps) * (not unfinished)):
            if not _share_writes(self._steps[later - 1 : later + 1]):
                break
            reads = self._passing(self._steps[later].reads)
            spare = max(spare, sum(map(self._size, reads)))

        # The longer a place has been free, the sooner a copy to it can start.
        for since in range(self._horizon(index) if self._homes.paged else index, index + 1):
            recent = [(slot.start, slot.stop) for slot in self._slots if slot.used >= since]
            starts = self._in_ring(missing, fixed + recent + self._ranges(regions))
            if starts is not None:
                written = [
                    (starts[r], starts[r] + self._size(r)) for r in step.writes if r in starts
                ]
                if len(self._widest_gap(fixed + written)) >= spare:
                    return born | starts
        # Homes has left one gap that holds them all.
        order = [*step.writes, *step.reads] if spare else step.regions
        moved = [region for region in self._passing(order) if region not in unfinished]
        start = self._widest_gap(fixed + self._ranges(unfinished)).start
        return born | dict(
            zip(moved, accumulate(map(self._size, moved), initial=start), strict=False)
        )

    def _ranges(self, regions: Iterable[Region]) -> list[tuple[int, int]]:
        return [(self._held[r].start, self._held[r].stop) for r in regions if r in self._held]

    def _gaps(self, taken: list[tuple[int, int]]) -> list[range]:
        gaps, end = [], 0
        for start, stop in [*sorted(taken), (self._end, self._end)]:
            gaps.append(range(end, start))
            end = max(end, stop)
        return gaps

    def _widest_gap(self, taken: list[tuple[int, int]]) -> range:
        return max(self._gaps(taken), key=len)

    def _in_ring(
        self, regions: list[Region], taken: list[tuple[int, int]]
    ) -> dict[Region, int] | None:
        starts, position = {}, self._next
        for region in regions:
            size, gaps = self._size(region), self._gaps(taken)
            ahead = [range(max(gap.start, position), gap.stop) for gap in gaps]
            gap = next((gap for gap in ahead + gaps if len(gap) >= size), None)
            if gap is None:
                return None
            starts[region], position = gap.start, gap.start + size
            taken = [*taken, (gap.start, position)]
        return starts

    def _under(self, region: Region, start: int) -> slice:
        """The slots that `region` would overwrite at `start`."""
        first = bisect_right(self._slots, start, key=lambda slot: slot.stop)
        stop = bisect_left(self._slots, start + self._size(region), key=lambda slot: slot.start)
        return slice(first, stop)

    # Where the batches end

    def _is_fresh(self, index: int) -> bool:
        return not self._only_on_device[index] and not self._unfinished(index)

    def _from_host(self, index: int, region: Region) -> bool:
        """Whether a region reaches block RAM straight from the link."""
        if self._home(region) is Home.LOCAL:
            return region.buffer not in self._homes.computed
        return not self._home(region) and region in self._steps[index].reads

    def _needs_the_host(self, index: int, starts: dict[Region, int]) -> bool:
        leg = self.legs[-1]
        for region, start in starts.items():
            slots = self._slots[self._under(region, start)]
            if any(slot.awaited is leg for slot in slots):
                return True
            if self._from_host(index, region) and (
                self._written_in.get(region.buffer) is leg
                or any(slot.used >= leg.first for slot in slots)
            ):
                return True
        return False

    def _begin_leg(self, index: int) -> None:
        """Forgets every passing region that a repeat of the new leg would not bring back."""
        unfinished = self._unfinished(index)
        self._held = {
            region: slot
            for region, slot in self._held.items()
            if region in unfinished
            or self._home(region) is Home.LOCAL
            or not (self._home(region) or region.buffer in self._homes.computed)
        }
        self._next = 0
        self.legs.append(Leg(index, self._is_fresh(index)))

    # The transfers

    def _bring(self, index: int, region: Region, start: int) -> list[Copy]:
        """Gives a region its slot, and returns the copies that the step has to wait for."""
        leg, under = self.legs[-1], self._under(region, start)
        old, new = self._slots[under], _Slot(start, start + self._size(region), index, region)
        for slot in old:
            if slot.region and self._held.get(slot.region) is slot:
                del self._held[slot.region]
        left = [replace(s, stop=new.start, region=None) for s in old[:1] if s.start < new.start]
        right = [replace(s, start=new.stop, region=None) for s in old[-1:] if s.stop > new.stop]
        self._slots[under] = [*left, new, *right]
        self._held[region] = new
        waits = [slot.store for slot in old if slot.store and slot.store.before > leg.first]
        if self._home(region) is not Home.LOCAL:
            self._next = new.stop
        if self._home(region) is Home.EXTERNAL:
            free = max([leg.first, *(slot.used + 1 for slot in old)])
            for part in self._to_load(index, region):
                before = max(free, self._soonest(index, region.buffer, part))
                waits.append(self._copy(before, False, new, part))
        return waits

    def _to_load(self, index: int, region: Region) -> list[range]:
        """All of a region that is read. Of one that is written, the words that it shares."""
        extent, word = self._homes.extent(region), self._homes.memories.word
        if region in self._steps[index].reads:
            return [extent]
        stop = region.start + region.size
        shared = [extent[:word]] * (extent.start < region.start)
        return shared + [extent[-word:]] * (stop < min(extent.stop, region.buffer.size))

    def _soonest(self, index: int, buffer: Buffer, part: range) -> int:
        """The first step ahead of which a load may start. It must not delay a more urgent one."""
        if buffer not in self._homes.computed:
            return self._horizon(index)
        written = [
            self._homes.extent(r) for r in self._steps[index - 1].writes if r.buffer is buffer
        ]
        return index - all(w.start >= part.stop or part.start >= w.stop for w in written)

    def _horizon(self, index: int) -> int:
        """The same for weights and inputs, which are loaded in the order of their use."""
        last = next((c.before for c in reversed(self.legs[-1].copies) if not c.store), 0)
        return max(index - LOOKAHEAD, min(last, index - 1))

    def _copy(self, before: int, store: bool, slot: _Slot, part: range) -> Copy:
        assert slot.region is not None
        address = slot.start + part.start - self._homes.extent(slot.region).start
        outside = self._addresses[slot.region.buffer] + part.start
        leg = self.legs[-1]
        leg.copies.append(
            Copy(before, next(self._serials), store, address, outside - EXTERNAL, len(part))
        )
        self._overwrite(outside if store else address, len(part))
        return leg.copies[-1]

    def _overwrite(self, address: int, size: int) -> None:
        written = self.legs[-1].written
        written[address] = max(written.get(address, 0), size)

    def _use(self, index: int, region: Region) -> int:
        """Notes that a step touches a region, and returns its address."""
        buffer, home, uploads = region.buffer, self._home(region), self.legs[-1].uploads
        if home and buffer not in self._homes.computed:
            uploads[self._addresses[buffer]] = buffer.whole
        slot = self._held.get(buffer.whole if home is Home.LOCAL else region)
        if slot:
            if not home and self._from_host(index, region) and slot.awaited is not self.legs[-1]:
                uploads[slot.start] = region
            slot.used = index
        if home is Home.LOCAL:
            return self._addresses[buffer] + region.start
        skew = region.start - self._homes.extent(region).start if home else 0
        return slot.start + skew if slot else 0

    def _put_away(self, index: int, region: Region) -> None:
        leg, buffer, home = self.legs[-1], region.buffer, self._home(region)
        slot = self._held[buffer.whole if home is Home.LOCAL else region]
        self._overwrite(slot.start, slot.stop - slot.start)
        self._written_in[buffer] = leg
        if _share_writes(self._steps[index : index + 2]):
            return
        wanted = buffer.receiver and self._last_write[buffer] == index
        if home is Home.EXTERNAL:
            slot.store = self._copy(index + 1, True, slot, self._homes.extent(region))
        elif wanted or not home:
            slot.awaited = leg
        if wanted or not home:
            address, part = (
                (self._addresses[buffer], buffer.whole) if home else (slot.start, region)
            )
            leg.downloads[address] = part
            leg.result_bytes += part.size
        if wanted:
            leg.finished.append(buffer)


def _share_writes(pair: Sequence[Step]) -> bool:
    return len(pair) == 2 and bool(pair[0].writes) and pair[0].writes == pair[1].writes
