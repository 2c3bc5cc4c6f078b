"""Small networks and questions, drawn from a seed. Each is in L/s and metres."""

import random

DAY_SHAPE = (0.4, 0.4, 0.4, 0.4, 0.5, 0.8, 1.3, 1.6, 1.4, 1.2, 1.1, 1.1)
DAY_SHAPE += (1.1, 1.0, 1.0, 1.0, 1.2, 1.4, 1.6, 1.4, 1.1, 0.9, 0.6, 0.5)
OPTIONS = (
    *("Specific Gravity 1.025", "Viscosity 1.3", "Demand Multiplier 1.15", "Emitter Exponent 0.8"),
    *("Trials 60", "Accuracy 0.0005", "Unbalanced Continue 10", "DampLimit 0.01", "CheckFreq 4"),
    *("MaxCheck 20", "HeadError 0.01", "FlowChange 0.05", "Backflow Allowed No", "Pattern other"),
    "Quality Chlorine mg/L\nTolerance 0.5",
)


class Drawn:
    """`text` is the file, and `options` are those of the run."""

    def __init__(self, seed):
        self._random, self._sections = random.Random(seed), {}
        self._count = self._random.randint(3, 7)
        self.junctions = [f"J{k}" for k in range(self._count)]
        self.features = set()
        self._mains()
        for feature, chance in (
            (self._standby, 0.25),
            (self._well, 0.25),
            (self._booster, 0.2),
            (self._emitters, 0.4),
            (self._pressure_driven, 0.25),
        ):
            if self._maybe(chance):
                self.features.add(feature.__name__.strip("_"))
                feature()
        self._times()
        self._add("OPTIONS", "Units LPS")
        for option in OPTIONS:
            if self._maybe(0.12):
                self._add("OPTIONS", option)
        self.text = "".join(f"[{name}]\n{''.join(rows)}" for name, rows in self._ordered())
        self.options = self._options()

    def _ordered(self):
        first = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "STATUS")
        names = [*first, *(name for name in self._sections if name not in first)]
        return [(name, self._sections[name]) for name in names if name in self._sections]

    def _add(self, section, row):
        self._sections.setdefault(section, []).append(f"{row}\n")

    def _maybe(self, chance):
        return self._random.random() < chance

    def _between(self, least, most):
        return round(self._random.uniform(least, most), 2)

    def _any(self):
        return self._random.choice(self.junctions)

    def _pipe(self, name, start, end, sizes=(100, 125, 150, 200), more=""):
        size = self._random.choice(sizes)
        self._add("PIPES", f"{name} {start} {end} {self._between(100, 900)} {size} 120 {more}")

    def _mains(self):
        draw, self._demand = self._random, 0.0
        for name in ("day", "other"):
            shift = draw.randrange(24) if name == "other" else 0
            factors = (self._between(0.9, 1.1) * DAY_SHAPE[(h + shift) % 24] for h in range(24))
            self._add("PATTERNS", f"{name} {' '.join(f'{f:.3f}' for f in factors)}")
        for k, name in enumerate(self.junctions):
            demand = self._between(0.5, 3) if k == 1 or self._maybe(0.75) else 0
            pattern = "other" if self._maybe(0.2) else "day"
            self._add("JUNCTIONS", f"{name} {self._between(0, 32)} {demand} {pattern}")
            self._demand += demand
            if k:
                self._pipe(f"P{k}", draw.choice(self.junctions[:k]), name)
        for k in range(draw.randint(0, 2)):
            self._pipe(f"L{k}", *draw.sample(self.junctions, 2))
        kind = draw.choice(["gravity", "gravity", "two sources", "floating tank", "pump", "pump"])
        self.features.add(kind)
        if kind != "pump":
            head = self._between(62, 85)
            self._add("RESERVOIRS", f"R {head}")
            self._pipe("P0", "R", "J0", (200, 250))
        if kind == "two sources":
            self._add("RESERVOIRS", f"S {head - self._between(0, 4)}")
            self._pipe("PS", "S", self._any(), more="0 CV" * self._maybe(0.5))
        if kind == "floating tank":
            self._tank(head - self._between(4, 7))
        if kind == "pump":
            self._pumped()

    def _tank(self, floor):
        self._add(
            "TANKS", f"T {floor:.2f} {self._between(1.5, 4.5)} 0.5 6 {self._between(8, 16)} 0"
        )
        self._pipe("PT", self._any(), "T", (150, 200))

    def _pumped(self):
        self._add("RESERVOIRS", "R 5")
        self._add("JUNCTIONS", "OUT 5 0")
        self._pipe("P0", "OUT", "J0", (200, 250))
        self._tank(floor := self._between(58, 70))
        self._add("PUMPS", "PU R OUT HEAD lift")
        self._add("CURVES", f"lift {self._demand * self._between(1.8, 3) + 3:.2f} {floor + 2}")
        low, high = self._between(1.5, 3), self._between(4.5, 5.8)
        logic = self._random.choice(["levels", "levels", "rules", "timers"])
        self.features.add(logic)
        if logic == "rules":
            for name, test, status in (("a", f"< {low}", "OPEN"), ("b", f"> {high}", "CLOSED")):
                rule = f"RULE {name}\nIF TANK T LEVEL {test}\nTHEN PUMP PU STATUS IS {status}"
                self._add("RULES", rule)
            return
        self._add("CONTROLS", f"LINK PU OPEN IF NODE T BELOW {low}")
        self._add("CONTROLS", f"LINK PU CLOSED IF NODE T ABOVE {high}")
        if logic == "timers":
            self._add("CONTROLS", f"LINK PU OPEN AT TIME {self._random.randint(1, 22)}")

    def _standby(self):
        """A second supply, which opens when a pressure falls."""
        self._add("RESERVOIRS", f"B {self._between(45, 65)}")
        self._add("JUNCTIONS", "SB 5 0")
        self._pipe("PB", "B", "SB")
        kind, shut, opened = self._random.choice(
            [("TCV 5", "CLOSED", "OPEN"), ("PRV 5", "CLOSED", 35), ("TCV 5", 100000, 5)]
        )
        self._add("JUNCTIONS", "SC 5 0")
        self._pipe("PC", "SC", self._any())
        self._add("VALVES", f"V SB SC 150 {kind}")
        self._add("STATUS", f"V {shut}")
        self._add(
            "CONTROLS", f"LINK V {opened} IF NODE {self._any()} BELOW {self._between(12, 19)}"
        )

    def _booster(self):
        """A slow pump to a hill, with a bypass. It stops if its suction falls."""
        suction = self._any()
        self._add("JUNCTIONS", "UP 10 0")
        self._add("JUNCTIONS", f"HILL {self._between(25, 42)} 1 day")
        self._pipe("PH", "UP", "HILL")
        self._add("PIPES", f"BY {suction} UP 10 150 120 0 CV")
        self._add("PUMPS", f"BO {suction} UP HEAD boost SPEED {self._between(0.5, 0.9)}")
        self._add("CURVES", "boost 25 35")
        self._add("CONTROLS", f"LINK BO CLOSED IF NODE {suction} BELOW {self._between(14, 19)}")
        self.junctions.append("HILL")

    def _well(self):
        self._add("PATTERNS", "steady 1")
        yields = -round(self._demand * self._between(0.1, 0.3), 3)
        if self._maybe(0.5):
            self._add("JUNCTIONS", f"W 10 {yields} steady")
        else:
            self._add("JUNCTIONS", "W 10 0")
            self._add("DEMANDS", f"W {yields} steady")
        self._pipe("PW", "W", self._any())

    def _emitters(self):
        for name in self._random.sample(self.junctions, 2):
            self._add("EMITTERS", f"{name} {self._between(0.02, 0.15)}")

    def _pressure_driven(self):
        pair = "Minimum Pressure 0\nRequired Pressure 20"
        self._add("OPTIONS", "Demand Model PDA")
        self._add("OPTIONS", pair if self._maybe(0.7) else "Minimum Pressure 5")

    def _times(self):
        draw = self._random
        self._add("TIMES", f"Duration {draw.choice([24, 24, 24, 48])}:00")
        minutes = draw.choice(["00", "00", "30", "30", "15", "20", "45"])
        for chance, key, value in (
            (
                0.5,
                "Start ClockTime",
                f"{draw.randint(1, 12)}:{minutes} {draw.choice(['AM', 'PM'])}",
            ),
            (0.5, "Pattern Start", f"{draw.randint(0, 23)}:{minutes}"),
            (0.25, "Pattern Timestep", draw.choice(["0:30", "0:45", "2:00"])),
            (0.25, "Hydraulic Timestep", draw.choice(["0:20", "0:30", "2:00"])),
            (0.25, "Report Timestep", draw.choice(["0:30", "2:00", "6:00"])),
        ):
            if self._maybe(chance):
                self._add("TIMES", f"{key} {value}")

    def _options(self):
        draw = self._random
        options = {"min_pressure": 20, "valves": draw.choice([1, 1, 2])}
        options["control"] = draw.choice(["timed", "timed", "fixed", "day-night", "flow"])
        if self._maybe(0.6):
            options["hydrants"] = draw.sample(self.junctions, 2)
            options["fire_flow"] = self._between(6, 30)
        if self._maybe(0.35):
            options["demand_factors"] = [self._between(1.1, 1.5)]
        if options["control"] == "timed" and self._maybe(0.25):
            options["max_setting_change"] = self._between(0.3, 3)
        if self._maybe(0.25):
            options["steps"] = draw.choice([12, 48])
            options["step"] = 86400 // options["steps"]
        return options
