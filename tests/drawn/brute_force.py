"""What a drawn epidemic does, by plain loops and differences. It shares no code with the product.

A fixed delay is one class for each day of infection here, which the request never is.
"""

import math

import numpy as np

STEPS = 36_500
TRACE = 1e-60


class Loop:
    def __init__(self, model, **changed):
        self.model, days = model, [f"day{k}" for k in range(model.delay)]
        self.names = [x for x in model.start if not (days and x == "I")] + days
        carriers = [x for x in self.names if x in model.carriers or x in days]
        self.carriers = [self.names.index(x) for x in carriers]
        self.start = [
            model.start.get(x, model.start.get("I", 0) / max(len(days), 1)) for x in self.names
        ]
        self.strains = {
            name: [i for i, x in enumerate(self.names) if x in members or x in days]
            for name, members in model.strains.items()
        }
        lines = [f"{', '.join(self.names)}, = x", *[f"I = {' + '.join(days)}"] * bool(days)]
        lines += [f"{name} = {text}" for name, text in model.definitions.items()]
        kept, gained = {x: ["1"] for x in self.names}, {x: [] for x in self.names}
        new = {x: ["0"] for x in self.names}
        for i, move in enumerate(model.moves):
            target = "day0" if days and move.target == "I" else move.target
            if days and move.source == "I":
                for day, later in zip(days, [*days[1:], target], strict=True):
                    kept[day], gained[later] = ["0"], [*gained[later], day]
                continue
            lines.append(f"p{i} = {move.probability}")
            kept[move.source].append(f"p{i}")
            if target:
                gained[target].append(f"{move.source}*p{i}")
                new[target] += [f"{move.source}*p{i}"] * move.infects
        after, infected = [], []
        for x in self.names:
            survives = model.survival.get(x, "s")
            moved = " + ".join([f"{x}*({' - '.join(kept[x])})", *gained[x]])
            after.append(
                " + ".join([f"{survives}*({moved})", *(n for k, n in model.arrivals if k == x)])
            )
            infected.append(f"{survives}*({' + '.join(new[x])})")
        body = "".join(f"    {line}\n" for line in lines)
        scope = vars(math) | model.parameters | changed
        for name, values in (("step", after), ("new", infected)):
            exec(
                f"def {name}(x, t):\n{body}    return [{', '.join(values)}]".replace("^", "**"),
                scope,
            )
        self.step, self.new = scope["step"], scope["new"]

    def run(self, x, steps):
        """The states, with the infected kept from underflow. None if the population vanishes."""
        path, floored = [x], [i for i in self.carriers if x[i] > 0]
        try:
            for t in range(steps):
                x = self.step(x, t % self.model.season)
                for i in floored:
                    if x[i] < 1e-250:
                        x[i] = 1e-250
                path.append(x)
        except ZeroDivisionError:
            return None
        return np.array(path)

    def settled(self, x):
        """The last third of a long orbit, from the start of a season."""
        steps = STEPS // (3 * self.model.season) * self.model.season
        path = self.run(x, 3 * steps)
        return None if path is None else path[2 * steps :]

    def cured(self):
        x = list(self.start)
        for i in self.carriers:
            home = {"Y": "U", "W": None}.get(self.names[i], "S")
            if home:
                x[self.names.index(home)] += x[i]
            x[i] = 0.0
        return x

    def survivors(self, path):
        """The strains that last, or None if this orbit is too short to tell."""
        found, people = set(), [i for i, x in enumerate(self.names) if x in ("S", "I", "I1", "I2")]
        if path[-len(path) // 10 :, people].sum(axis=1).max() < 1e-9 * self.model.size:
            # Vectors can hold the disease while its hosts dwindle away.
            return found if "U" in self.names or path[-1, people].sum() < 1e-200 else None
        for name, members in self.strains.items():
            sizes = path[:, members].sum(axis=1) / self.model.size
            early, late = sizes[: len(sizes) // 2].max(), sizes[len(sizes) // 2 :].max()
            if late > 1e-9 and late > 0.9 * early:
                found.add(name)
            elif not (late < 1e-200 or (late < 1e-20 and late < 1e-6 * early)):
                return None
        return found

    def _columns(self, function, host, t):
        trace = TRACE * self.model.size
        moved = ([x + trace * (i == j) for i, x in enumerate(host)] for j in self.carriers)
        return np.array([function(x, t) for x in moved]).T[self.carriers] / trace

    def growth_factor(self, host):
        return radius(self._columns(self.step, host, 0))

    def R0(self, host, new_in):
        """At a disease-free state, counting the infections `new_in` these carriers."""
        whole, F = self._columns(self.step, host, 0), self._columns(self.new, host, 0)
        F[[self.names[i] not in new_in for i in self.carriers]] = 0
        K = F @ np.linalg.inv(np.eye(len(F)) - (whole - F))
        return radius(K)

    def invasion_exponent(self, hosts):
        """The growth of a trace that is carried along these disease-free states."""
        trace, logs = TRACE * self.model.size, []
        v = [trace] * len(self.carriers)
        for t, host in enumerate(hosts[:-1].tolist()):
            for i, x in zip(self.carriers, v, strict=True):
                host[i] = x
            after = self.step(host, t % self.model.season)
            growth = sum(after[i] for i in self.carriers) / sum(v)
            v = [after[i] / growth for i in self.carriers]
            logs.append(math.log(growth))
        season = self.model.season
        return float(np.mean(logs[len(logs) // 4 // season * season :]))

    def log_multipliers(self, points):
        """Per step round a cycle, largest first. Differences are taken towards the positive."""
        product, scale = np.eye(len(self.names)), 0.0
        for t, x in enumerate(points):
            here, columns = np.array(self.step(x, t)), []
            for j in range(len(x)):
                h = 1e-6 * (x[j] if x[j] > 1e-3 * self.model.size else 1e-3 * self.model.size)
                near, far = (
                    np.array(self.step([*x[:j], x[j] + k * h, *x[j + 1 :]], t)) for k in (1, 2)
                )
                columns.append((4 * near - far - 3 * here) / (2 * h))
            product = np.array(columns).T @ product
            scale += math.log(size := np.abs(product).max())
            product /= size
        moduli = np.sort(np.abs(np.linalg.eigvals(product)))[::-1]
        return (np.log(moduli + 1e-300) + scale) / len(points)


def radius(matrix):
    return float(np.abs(np.linalg.eigvals(matrix)).max())
