"""Following one trajectory's regions of true vacuum from frame to frame, to its first bubble.

Most regions are fluctuations that collapse, and nothing tells them from a bubble at birth. So
each has a small record for as long as it lives, and the first to outgrow the critical size wins.
"""

import math
from collections.abc import Mapping

import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.physics.bubbles import BubbleFinder, critical_radius, wall_speed
from mpifvd.physics.case import Case
from mpifvd.physics.order import order_of

AGES = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80)
"""The frames after its birth at which a bubble's radius and profile are kept."""
DISTANCES = np.cumsum([0] + [1.0] * 8 + [2.0] * 16 + [4.0] * 10 + [16.0] * 5)
"""Neither axis depends on the ensembles, so that a scan can grow in its file."""

_GROWN = 1.5
"""A region has grown into a bubble once its radius is this many times the critical one."""
_SPEED_FRAMES = 24
_AGE_INDEX = {age: index for index, age in enumerate(AGES)}

_Record = dict[str, Array]


class BubbleTracker:
    """`observe` every frame from t = 0 until `complete`, then ask for the `first_bubble`."""

    def __init__(self, case: Case, interval: float) -> None:
        lattice, system, cloud = case.lattice, case.final_system, case.cloud
        self._pointer = order_of(case).pointer
        density = np.abs(self._pointer(cloud.background)) if cloud else None
        self.complete = False
        self._finder = BubbleFinder(lattice, system, density)
        self._interval = interval
        radius = _GROWN * critical_radius(system, len(self._finder.wide_axes))
        self._grown_sites = self._finder.ball_sites(radius)
        self._half_the_sites = np.count_nonzero(self._finder.occupied) / 2
        self._records: list[_Record] = []
        # Which record each site belongs to, counted from 1 with the oldest first.
        self._owners: Array = np.zeros(lattice.sites, np.int32)

    def observe(self, psi: Field, frame: int) -> None:
        z = self._pointer(psi)
        smoothed = self._finder.smoothed(z)
        labels, count = self._finder.regions(smoothed)
        if not count:
            self._records, self._owners = [], labels
            return
        inside = np.nonzero(labels)
        region, before = labels[inside], self._owners[inside]
        # A region belongs to the oldest record that it overlaps, or else to a new one.
        known = len(self._records)
        heirs = known + np.arange(count + 1)
        for owner in range(known, 0, -1):
            heirs[region[before == owner]] = owner
        living, owners = np.unique(heirs[region], return_inverse=True)
        self._owners = np.zeros(labels.shape, np.int32)
        self._owners[inside] = owners + 1
        records = []
        for place, owner in enumerate(living):
            sites = tuple(index[owners == place] for index in inside)
            record = self._records[owner - 1] if owner <= known else self._born(z, sites, frame)
            self._follow(record, place + 1, sites, smoothed, frame)
            if (age := _AGE_INDEX.get(frame - int(record["birth"]))) is not None:
                self._measure(record, age, z)
            records.append(record)
        self._records = records
        first = self._first_grown()
        hemmed_in = first is not None and np.mean(np.isfinite(first["walls"][-1])) < 0.5
        # Past half the volume, walls do more colliding than travelling.
        self.complete = bool(hemmed_in or len(region) >= self._half_the_sites)

    def first_bubble(self, decayed: bool) -> list[Array]:
        """Its time, place, speed, radii and profiles. If the vacuum fell, it is the largest."""
        record = self._first_grown()
        if record is None and (decayed or self.complete) and self._records:
            record = max(self._records, key=lambda record: int(record["sites"]))
        record = record or self._blank()
        time = np.asarray(record["birth"] * self._interval)
        speed = np.asarray(wall_speed(record["walls"], self._interval))
        return [time, record["position"], speed, record["radius"], record["profile"]]

    def save(self) -> dict[str, Array]:
        records = {
            f"bubble_{key}": np.array([record[key] for record in self._records])
            for key in self._blank()
        }
        state = {"bubble_owners": self._owners.copy(), "bubble_complete": np.array(self.complete)}
        return records | state

    def restore(self, state: Mapping[str, Array]) -> None:
        self._owners, self.complete = state["bubble_owners"], bool(state["bubble_complete"])
        self._records = [
            {key: np.array(state[f"bubble_{key}"][index]) for key in self._blank()}
            for index in range(len(state["bubble_birth"]))
        ]

    def _blank(self) -> _Record:
        dimensions = self._finder.lattice.dimensions
        shapes = {
            "birth": (),
            "grown": (),
            "sign": (),
            "sites": (),
            "position": (dimensions,),
            "centre": (dimensions,),
            "walls": (_SPEED_FRAMES, self._finder.rays),
            "radius": (len(AGES),),
            "profile": (len(AGES), len(DISTANCES)),
        }
        return {key: np.full(shape, np.nan) for key, shape in shapes.items()}

    def _born(self, z: Array, sites: tuple[Array, ...], frame: int) -> _Record:
        record = self._blank()
        record["birth"][...] = frame
        record["sign"][...] = math.copysign(1, z[sites].imag.sum())
        record["position"][...] = record["centre"][...] = self._finder.centre(sites)
        return record

    def _follow(
        self, record: _Record, owner: int, sites: tuple[Array, ...], smoothed: Reals, frame: int
    ) -> None:
        walls = record["walls"]
        record["sites"][...] = len(sites[0])
        if math.isnan(record["grown"]):
            # A young bubble drifts. Later, or against a trap's wall, a moving centre would only
            # pass the motion of one wall on to the others.
            if np.isfinite(walls[-1]).all():
                record["centre"][...] = self._finder.centre(sites)
            if len(sites[0]) >= self._grown_sites:
                record["grown"][...] = frame
        walls[:-1] = walls[1:]
        walls[-1] = self._finder.walls(smoothed, self._owners, owner, record["centre"])

    def _measure(self, record: _Record, age: int, z: Array) -> None:
        free = record["walls"][-1][np.isfinite(record["walls"][-1])]
        record["radius"][age] = np.median(free) if len(free) else np.nan
        centre, sign = record["centre"], float(record["sign"])
        record["profile"][age] = self._finder.profile(z, centre, sign, DISTANCES)

    def _first_grown(self) -> _Record | None:
        grown = [record for record in self._records if not math.isnan(record["grown"])]
        return min(grown, key=lambda record: float(record["grown"]), default=None)
