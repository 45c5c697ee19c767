"""The product's answers on a drawn epidemic, as someone retyped it, against brute force on the
plain one and against one another.

`make draws` runs a wide draw, and prints each fault and the counts.
"""

import math
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import epimap
from tests.drawn.brute_force import Loop
from tests.drawn.epidemics import drawn
from tests.drawn.retyping import retyped

ALARMS = {"negative_state", "diverged", "probability_out_of_range", "no_initial", "work_limit"}
"""No drawn epidemic deserves these."""


def codes(result):
    """Of its warnings, but for the one that tells of a cycle beyond max_period."""
    return {each.code for each in result.warnings if "Raise max_period" not in each.message}


class Draw:
    def __init__(self, seed):
        self.epidemic = drawn(seed)
        self.typed, self.loop = retyped(self.epidemic, seed), Loop(self.epidemic)
        self.request, self.seen, self.seed = self.typed.request, Counter(), seed
        self.size, self.season = self.epidemic.size, self.epidemic.season
        self.hosts, self.orbit = (
            self.loop.settled(self.loop.cured()),
            self.loop.settled(self.loop.start),
        )
        self.survivors = None if self.orbit is None else self.loop.survivors(self.orbit)

    def check(self):
        """What was compared and what came out. A wrong answer raises."""
        self.thresholds = self.quiet(epimap.thresholds(**self.request))
        self.attractor = self.quiet(epimap.attractor(**self.request))
        self.seen.update(
            ["models", f"outcome {self.thresholds.outcome}", f"kind {self.attractor.kind}"]
        )
        self.check_thresholds()
        self.check_outcome()
        self.check_attractor()
        if self.season == 1:
            self.check_equilibria()
        [self.check_sweep, self.check_cycles, self.check_continuation][self.seed % 3]()
        return self.seen

    def quiet(self, result):
        assert not ALARMS & codes(result), result.warnings
        return result

    def state(self, shown):
        """A reply's state as the loop's. A count that still grows is no part of either."""
        plain = self.typed.plain(shown)
        return [
            plain[f"lag{int(x[3:]) + 1}" if x.startswith("day") else x] for x in self.loop.names
        ]

    def alive(self):
        """Whether the hosts last without the disease."""
        if self.hosts is None:
            return False
        sizes = self.hosts[:: self.season, self.people()].sum(axis=1)
        dwindling = sizes[-1] < 0.5 * sizes[0] and (np.diff(sizes) < 0).all()
        return sizes[-1] > 1e-9 * self.size and not dwindling

    def people(self):
        return [i for i, name in enumerate(self.loop.names) if name in self.epidemic.people]

    def at_rest(self):
        return self.season == 1 and np.ptp(self.hosts, axis=0).max() < 1e-10 * self.size

    def check_thresholds(self):
        found = self.thresholds
        if not self.alive():
            # Vectors may outlive their hosts, and more hosts might last with the disease.
            ends = ("disease_free", "bistable", "undetermined")
            assert found.outcome in (ends if "U" in self.loop.names else ("extinction",))
        elif self.at_rest():
            host = self.hosts[-1].tolist()
            R0, factor = self.loop.R0(host, self.typed.new_in), self.loop.growth_factor(host)
            assert (found.R0, found.R0_attractor) == pytest.approx((R0, R0), rel=1e-6, abs=1e-6)
            assert found.invasion_exponent == pytest.approx(math.log(factor), abs=1e-6)
            self.seen["R0 compared"] += 1
        elif found.invasion_exponent is not None:
            slack = 2e-3 if found.demography.period else 0.03
            rate = self.loop.invasion_exponent(self.hosts)
            assert found.invasion_exponent == pytest.approx(rate, abs=slack)
            self.seen["exponent compared"] += 1
        else:
            assert found.outcome == "undetermined"

    def winners(self):
        plain = {name: k for k, name in self.typed.names.items()}
        strains = self.epidemic.strains
        return {next(k for k in strains if plain[x] in strains[k]) for x in self.thresholds.winners}

    def check_outcome(self):
        found = self.thresholds
        if found.outcome == "undetermined" or self.survivors is None:
            return
        self.seen["outcome compared"] += 1
        if found.outcome == "bistable":
            assert self.survivors <= self.winners()
            assert len(self.ends_from_many_starts()) > 1
        elif self.survivors != self.winners():
            # The host may be wiped out from some starts only, which the reply must then say.
            assert self.orbit[-1, self.people()].sum() < 1e-9 * self.size
            assert any("wipes out" in each.message for each in found.warnings)

    def ends_from_many_starts(self):
        ends, host = {frozenset(self.survivors)}, self.hosts[-1]
        for each in epimap.equilibria(**self.request).equilibria if self.season == 1 else ():
            if each.stability == "stable" and None not in (x := self.state(each.state)):
                path = self.loop.settled(x)
                ends.add(frozenset(() if path is None else self.loop.survivors(path) or ()))
        for share in (1e-9, 0.02, 0.5, 0.95):
            for weights in ([1, 1e-6], [1e-6, 1])[: len(self.epidemic.strains)]:
                x = host.copy()
                for name, targets in (
                    ("S", self.loop.strains.values()),
                    ("U", [[self.loop.names.index("Y")]] if "Y" in self.loop.names else []),
                ):
                    for weight, members in zip(weights, targets, strict=False):
                        i = self.loop.names.index(name)
                        j = next(
                            k
                            for k in members
                            if self.loop.names[k] in ("I", "I1", "I2", "day0") or name == "U"
                        )
                        x[j] += share * weight * host[i]
                        x[i] -= share * weight * host[i]
                path = self.loop.settled(x.tolist())
                if path is not None and (lasting := self.loop.survivors(path)) is not None:
                    ends.add(frozenset(lasting))
        return ends

    def check_attractor(self):
        found = self.attractor
        if found.kind == "undetermined" or self.orbit is None:
            return
        if "U" in self.loop.names and self.orbit[-1, self.people()].sum() < 1e-9 * self.size:
            return
        for name in self.epidemic.strains if self.survivors is not None else ():
            persists = found.compartments[self.typed.names[name]].persists
            assert persists in (None, name in self.survivors), name
        if not found.period:
            assert np.ptp(self.orbit[:: self.season], axis=0).max() > 1e-6 * self.size
            return
        points = [self.state(each) for each in found.points]
        assert not found.lyapunov[0] or found.lyapunov[0] < 0
        if any(None in each for each in points) or not np.array(points)[:, self.people()].any():
            assert not any(None in each for each in points) or not self.epidemic.parameters["mu"]
            return
        points *= math.lcm(found.period, self.season) // found.period
        self.check_closes(points)
        period, scale = len(points), np.abs(self.orbit).max(axis=0) + 1e-3 * self.size
        if (np.abs(self.orbit[period:] - self.orbit[:-period]) < 1e-9 * scale).all():
            nearest = (np.abs(self.orbit[:period] - points[0]) / scale).max(axis=1).min()
            assert nearest < 1e-5 or self.chaotic_start(), nearest
            self.seen["cycle compared"] += 1
        if self.season == 1 and found.lyapunov[0] is not None:
            rates = self.loop.log_multipliers(points)
            moving = rates[np.abs(rates) > 1e-6]
            assert rates[0] < 1e-6
            if found.lyapunov[0] < -1e-6 and moving[0] > -3:
                assert found.lyapunov[0] == pytest.approx(moving[0], abs=1e-4)
                self.seen["multiplier compared"] += 1

    def chaotic_start(self):
        """Whether rounding decides which of several attractors the orbit reaches."""
        one, other = (self.loop.run([x * k for x in self.loop.start], 3000) for k in (1, 1 + 1e-13))
        return np.abs(one - other).max() > 1e-3 * self.size

    def check_closes(self, points):
        """The points follow one another, from some step of the season."""
        after = np.roll(points, -1, axis=0)
        slack = 1e-7 * np.abs(after) + 1e-12 * self.size

        def follows(phase):
            pairs = enumerate(zip(points, after, slack, strict=True))
            return all(
                (np.abs(self.loop.step(x, t + phase) - y) <= e).all() for t, (x, y, e) in pairs
            )

        assert any(map(follows, range(self.season)))

    def check_equilibria(self):
        listed = self.quiet(epimap.equilibria(**self.request)).equilibria
        assert len(listed) <= 16
        living = [
            x
            for x in listed
            if None not in (y := self.state(x.state)) and any(y[i] for i in self.people())
        ]
        for each in living:
            self.check_closes([self.state(each.state)])
            if each.stability in ("stable", "unstable") and not each.continuum:
                rate = self.loop.log_multipliers([self.state(each.state)])[0]
                assert (rate > 1e-6) == (each.stability == "unstable") or abs(rate) < 1e-4, each
        if self.attractor.kind == "equilibrium" and (self.attractor.lyapunov[0] or 0) < -1e-6:
            end = self.state(self.attractor.points[0])
            if (
                None not in end
                and any(end[i] for i in self.people())
                and self.epidemic.parameters["mu"]
            ):
                stable = [self.state(x.state) for x in living if x.stability == "stable"]
                assert any(x == pytest.approx(end, rel=1e-6, abs=1e-9 * self.size) for x in stable)
            elif any(end[i] for i in self.loop.carriers):
                assert any(x.stability == "stable" and x.kind != "disease_free" for x in listed)
        self.seen["equilibria compared"] += 1

    def check_sweep(self):
        b, direct, end = self.epidemic.parameters["b"], self.thresholds, self.attractor
        request = self.request | {"axes": [{"parameter": "b", "values": [b, 1.1 * b]}]}
        quick = epimap.sweep(**request, measures=["R0", "invasion_exponent"], transient=3, steps=50)
        R0, rate = (quick.measures[name][0] for name in ("R0", "invasion_exponent"))
        assert (
            pytest.approx(
                math.nan if direct.R0 is None else direct.R0, rel=1e-7, abs=1e-9, nan_ok=True
            )
            == R0
        )
        if direct.invasion_exponent is not None:
            assert rate == pytest.approx(
                direct.invasion_exponent, abs=1e-7 if direct.demography.period else 0.06
            )
        long = epimap.sweep(
            **request, measures=["lyapunov", "period", "persists"], transient=20_000
        )
        for name, grid in long.measures["persists"].items():
            sure = not any(x.code == "not_converged" for x in long.warnings)
            assert not sure or end.compartments[name].persists in (None, grid[0]), name
        if end.period and long.measures["period"][0] > 0:
            assert long.measures["period"][0] == end.period
        if end.period and long.measures["period"][0] > 0 and "undefined" not in codes(end):
            alone = epimap.sweep(**request, measures=["lyapunov"], transient=20_000).measures
            for rate in (long.measures["lyapunov"][0], alone["lyapunov"][0]):
                assert not rate > 0
                assert (end.lyapunov[0] or -99) < -5 or rate == pytest.approx(
                    end.lyapunov[0], abs=1e-5
                )
        self.seen["sweep compared"] += 1

    def check_cycles(self):
        end = self.attractor
        if not (end.period and 1 < end.period <= 365 and (end.lyapunov[0] or 0) < -1e-6):
            return
        listed = epimap.cycles(**self.request, period=end.period)
        rate = end.lyapunov[0] * math.lcm(end.period, self.season)
        stable = [
            math.log(x.spectral_radius or 1e-320) for x in listed.cycles if x.stability == "stable"
        ]
        unsure = any(x.code == "work_limit" for x in listed.warnings)
        assert unsure or rate < -600 or any(x == pytest.approx(rate, rel=1e-6) for x in stable)
        self.seen["cycles compared"] += not unsure

    def check_continuation(self):
        """The disease-free branch loses its stability where brute force says that it does."""
        b, one = self.epidemic.parameters["b"], len(self.epidemic.strains) == 1
        if not (one and self.alive() and self.at_rest()):
            return
        host = self.hosts[-1].tolist()

        def factor(value):
            return Loop(self.epidemic, b=value).growth_factor(host)

        found = epimap.continuation(**self.request, parameter="b", start=b / 3, stop=3 * b)
        crossings = [x.value for x in found.bifurcations if x.kind == "transcritical"]
        if factor(b / 3) < 0.999 and factor(3 * b) > 1.001:
            at_rest_too = not any(x.code == "undefined" for x in found.warnings)
            assert not at_rest_too or any(
                factor(x) == pytest.approx(1, abs=1e-6) for x in crossings
            )
        for each in found.bifurcations:
            point = self.state(each.state)
            if (
                each.kind != "border_collision"
                and None not in point
                and any(point[i] for i in self.people())
            ):
                rates = Loop(self.epidemic, b=each.value).log_multipliers([point])
                assert np.abs(rates).min() < 1e-4, each
        self.seen["continuation compared"] += 1


def report(seed):
    try:
        seen = Draw(seed).check()
        if seen["outcome undetermined"]:
            print(f"{seed} ({', '.join(drawn(seed).features)}): undetermined", flush=True)
        return seen
    except Exception as error:
        epidemic, line = drawn(seed), traceback.extract_tb(error.__traceback__)[-1]
        features = [*epidemic.features, "|", *retyped(epidemic, seed).features]
        print(
            f"{seed} ({', '.join(features)}): {line.name}:{line.lineno} {error!r:.300}", flush=True
        )
        return Counter(["models", "faults"])


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        total = sum(pool.map(report, range(*map(int, sys.argv[1:])), chunksize=5), Counter())
    print(*(f"{count:6} {name}" for name, count in sorted(total.items())), sep="\n")
    sys.exit(total["faults"] > 0 or total["outcome undetermined"] >= total["models"] / 100)
