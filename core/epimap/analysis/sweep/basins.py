"""The sweep measure `basin`: marks at each point, tables in each chunk, and one list of attractors.

A chunk stores two labellings. The fine one tells attractors apart. Where they are too many,
as when they move with a parameter, the result uses the coarse one, which groups them by kind,
period and the compartments present. A continuum is always grouped in that way.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.chunks import Parts, Read
from epimap.analysis.sweep.result import Basin
from epimap.caches import remembered
from epimap.checkpoints import checkpoint
from epimap.dynamics.long_run.classification import AttractorKind, find_attractor
from epimap.dynamics.long_run.following import LongRuns
from epimap.dynamics.long_run.identity import box_keys, merged
from epimap.dynamics.long_run.stable_cycles import least_periods
from epimap.dynamics.orbits.counts import counts_on_cycle
from epimap.dynamics.orbits.orbits import Orbits
from epimap.dynamics.orbits.start import by_name, columns_of, listed_states, stacked
from epimap.dynamics.orbits.stepping import state_step, whole_tangent
from epimap.kernels.recurrence import Recurrence
from epimap.models.model import Model
from epimap.models.system import System
from epimap.notices import finite
from epimap.numerics.distinct import distinct
from epimap.symbolic.expression import CLOCK
from epimap.symbolic.tape import Array, Indexes, Tape, Values

MOST_ATTRACTORS = 64
_MOST_KEYS = 2048
_WINDOW, _SHOWN = 2048, 64
_NUMBER_CHARACTERS = 32
_NONE, _CYCLE, _CONTINUUM, _CHAOS, _OTHER, _STUCK = range(6)


@dataclass(frozen=True)
class Labelling:
    """The grid's attractors, and which of them each row of each chunk's table is."""

    grouped: bool
    """Whether the tables are the coarse ones."""
    labels: list[list[int]]
    attractors: list[Basin]

    def stored(self) -> bytes:
        return json.dumps(self, default=vars, ensure_ascii=False).encode()

    @classmethod
    def read(cls, stored: bytes) -> "Labelling":
        data = json.loads(stored)
        return cls(data["grouped"], data["labels"], [Basin(**x) for x in data["attractors"]])

    def pieces(self, read: Read) -> Iterator[Array]:
        """Each chunk's labels, with NaN for a point that has none."""
        name = "basin/coarse" if self.grouped else "basin/fine"
        for chunk, labels in enumerate(self.labels):
            yield np.array([*labels, np.nan])[np.frombuffer(read(chunk, name), "<i4")]


def mark_type(system: System) -> np.dtype[Any]:
    """With a place for each variable and count, in the model's order."""
    size = len(system.variables) + len(system.counts)
    whole = [(name, "<i8") for name in ("sort", "joint", "period", "first", "count")]
    boxes = [(name, "<f8", (size + 1,)) for name in ("low", "high", "least", "most")]
    return np.dtype([*whole, ("clock", "<f8"), ("state", "<f8", (size,)), *boxes])


@remembered()
def _stretching(system: System) -> tuple[Recurrence, Tape]:
    tangent = whole_tangent(system)
    return Recurrence(state_step(system) | tangent.step(counted=True)), Tape(
        {"": tangent.log_length}
    )


def _names(system: System) -> list[str]:
    return list(system.columns if system.counts else system.variables)


def _core(system: System) -> list[int]:
    """The places of the variables that are no counts, and then of the blend."""
    return [*map(_names(system).index, system.variables), -1]


def marks(orbits: Orbits, ends: LongRuns, counts: Values) -> NDArray[Any]:
    """What identifies each orbit's attractor. The orbits' clocks are at their ends.

    The `counts` that the orbits have reached play no part in that, and are kept only to be shown.
    """
    system, cycles = orbits.system, ends.cycles
    found = np.zeros(len(cycles.period), mark_type(system))
    states = np.where(ends.collapsed[:, None], 0, cycles.point)
    periods = np.where(ends.collapsed, orbits.season.period or 1, cycles.period)
    sort = np.where(periods > 0, np.where(cycles.neutral, _CONTINUUM, _CYCLE), _OTHER)
    sort[cycles.repelling], sort[ends.diverged] = _STUCK, _NONE
    low, high = np.array([np.column_stack([states, np.ones(len(states))])] * 2)
    for at in (np.flatnonzero((periods > 1) & ~ends.collapsed), np.flatnonzero(sort == _OTHER)):
        if at.size:
            steps = np.where(periods[at], periods[at], _WINDOW)
            low[at], high[at] = orbits[at].outline(states[at], steps)
    if (at := np.flatnonzero(sort == _OTHER)).size:
        recurrence, length = _stretching(system)
        values = recurrence.run(orbits[at].at(states[at]) | whole_tangent(system).blank, _WINDOW)
        sort[at[length(values)[""] > 20]] = _CHAOS
    sort[~np.isfinite(low + high).all(axis=1)] = _NONE
    found["sort"], found["joint"], found["clock"] = sort, periods, orbits.inputs[CLOCK]
    core = _core(system)
    found["low"][:, core], found["high"][:, core] = low, high
    found["state"] = stacked(
        {**by_name(system, states), **counts}, tuple(_names(system)), len(states)
    )
    found["least"], found["most"] = found["low"], found["high"]
    for place in map(_names(system).index, counts):
        found["least"][:, place] = found["most"][:, place] = found["state"][:, place]
    found["period"] = np.where(ends.collapsed, 1, least_periods(orbits, states, cycles.period))
    return found


def _keys(rows: NDArray[Any], *, fine: bool) -> Array:
    sort, present = rows["sort"], (rows["low"] != 0) | (rows["high"] != 0)
    if not fine:
        return np.column_stack([sort, rows["period"], present]).astype(float)
    boxes = box_keys(rows["low"], rows["high"], sort == _CYCLE)
    boxes[np.isin(sort, (_CONTINUUM, _STUCK))] = 0
    return np.column_stack([np.where(sort == _CHAOS, _OTHER, sort), rows["period"], present, boxes])


def _pooled(rows: NDArray[Any], group: Indexes) -> NDArray[Any]:
    """One row for each group, which are numbered as they first appear: the first, with totals."""
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    table = rows[order[starts]]
    for name, join in (("count", np.add), ("least", np.minimum), ("most", np.maximum)):
        table[name] = join.reduceat(rows[name][order], starts) if starts.size else 0
    return table


def pack(rows: NDArray[Any], first: int) -> Parts:
    """A chunk's parts, from the marks of its points. `first` is the number of its first point."""
    same = distinct(rows.view(np.float64).reshape(len(rows), -1))[1]
    rows["first"], rows["count"] = first + np.arange(len(rows)), 1
    rows, parts = _pooled(rows, same), {}
    alive = rows["sort"] != _NONE
    for name in ("fine", "coarse"):
        labels = np.full(alive.size, -1, "<i4")
        labels[alive] = group = distinct(_keys(rows[alive], fine=name == "fine"))[1]
        fits = name == "coarse" or group.max(initial=0) < _MOST_KEYS
        parts[f"basin/{name}"] = labels[same].tobytes() if fits else b""
        parts[f"basin/{name}/table"] = _pooled(rows[alive], group).tobytes() if fits else b""
    return parts


def table_bytes(system: System, points: int, chunk_size: int) -> int:
    """What the chunks' tables take at most, with the labelling of short cycles."""
    rows = min(-(-points // chunk_size) * _MOST_KEYS, points)
    state = sum(len(name.encode()) + _NUMBER_CHARACTERS for name in system.columns)
    listed = min(points, MOST_ATTRACTORS) * (_SHOWN + 8) * state
    return 2 * rows * mark_type(system).itemsize + listed


def labelling(
    model: Model, read: Read, chunks: int, orbits_at: Callable[[Indexes], Orbits], points: int
) -> Labelling:
    """`orbits_at` gives the orbits of the points with these numbers."""
    return _Tables(model, read, chunks, orbits_at).labelling(points)


class _Tables:
    """The chunks' tables joined."""

    def __init__(
        self, model: Model, read: Read, chunks: int, orbits_at: Callable[[Indexes], Orbits]
    ) -> None:
        self._system, self._whole = model.system, model.whole
        self._read, self._chunks, self._orbits_at = read, chunks, orbits_at
        self.grouped = not self._join("fine")
        if self.grouped:
            self._join("coarse")

    def _orbits(self, rows: NDArray[Any]) -> Orbits:
        return self._orbits_at(rows["first"]).given({CLOCK: rows["clock"].copy()})

    def _states(self, rows: NDArray[Any]) -> Array:
        return np.asarray(rows["state"][:, _core(self._system)[:-1]])

    def _join(self, name: str) -> bool:
        self._table, self._labels = np.empty(0, mark_type(self._system)), []
        for chunk in range(self._chunks):
            checkpoint()
            rows = np.frombuffer(self._read(chunk, f"basin/{name}/table"), self._table.dtype)
            if not rows.size and not self._read(chunk, f"basin/{name}"):
                return False
            known, both = self._table.size, np.concatenate([self._table, rows])
            group = distinct(_keys(both, fine=name == "fine"))[1]
            self._table = _pooled(both, group)
            self._labels.append(group[known:].astype(np.int32))
            if name == "fine" and self._table.size > _MOST_KEYS:
                return False
        return name == "coarse" or self._merge()

    def _merge(self) -> bool:
        first = np.arange(self._table.size)
        at = np.flatnonzero(np.isin(self._table["sort"], (_CYCLE, _CHAOS, _OTHER)))
        if at.size:
            rows = self._table[at]
            core = _core(self._system)
            boxes = (self._states(rows), rows["joint"], rows["low"][:, core], rows["high"][:, core])
            if (same := merged(self._orbits(rows), *boxes, MOST_ATTRACTORS)) is None:
                return False
            first[at] = at[same]
        group = distinct(first[:, None].astype(float))[1]
        self._table, self._labels = (
            _pooled(self._table, group),
            [group[x].astype(np.int32) for x in self._labels],
        )
        return True

    def labelling(self, points: int) -> Labelling:
        attractors = [self._described(row[None], points) for row in self._table]
        return Labelling(self.grouped, [x.tolist() for x in self._labels], attractors)

    def _described(self, rows: NDArray[Any], points: int) -> Basin:
        system, row, orbits = self._system, rows[0], self._orbits(rows)
        period, sort = int(row["period"]), row["sort"]
        kind: AttractorKind = (
            "equilibrium" if period == 1 else "cycle" if period else "undetermined"
        )
        if self.grouped and sort == _CHAOS:
            kind = "chaos"
        elif not self.grouped and sort in (_CHAOS, _OTHER):
            longer = find_attractor(orbits, self._states(rows)[0], transient=0, steps=2**16).kind
            kind = longer if longer in ("chaos", "quasiperiodic") else kind
        count = period or _SHOWN
        states, names = self._states(rows), _names(system)
        if row["high"][[names.index(name) for name in system.counts]].any():
            # Stored by a release in which counts were part of an attractor. It reads as it did.
            system, states = self._whole, rows["state"].copy()
            orbits = Orbits(system, orbits.inputs, orbits.season)
        path = orbits.path(states, count - 1)[:, 0] if count > 1 else states
        reached = dict(zip(names, row["state"], strict=True))
        counts = counts_on_cycle(system, orbits.inputs, path, reached)
        stopped = [name not in counts or bool(np.isfinite(counts[name]).all()) for name in names]
        least, most = (np.where(stopped, row[end][:-1], np.nan) for end in ("least", "most"))
        return Basin(
            kind=kind,
            period=period or None,
            points=listed_states(columns_of(system, orbits.along(count) | counts, path)),
            share=int(row["count"]) / points,
            continuum=bool(sort == _CONTINUUM),
            min=dict(zip(names, map(finite, least), strict=True)),
            max=dict(zip(names, map(finite, most), strict=True)),
        )
