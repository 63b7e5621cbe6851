"""Random OpenDSS scripts, and what OpenDSS itself makes of them, step by step."""

import random

import numpy as np

STEPS = 8
WIRE = "r1=0.3 x1=0.6 r0=0.6 x0=1.5"
CURVES = """new xycurve.efficiency npts=4 xarray=[0.1 0.2 0.4 1] yarray=[0.86 0.9 0.93 0.97]
new xycurve.derating npts=4 xarray=[0 25 75 100] yarray=[1.2 1 0.8 0.6]
new growthshape.boom npts=2 year=[1 3] mult=[1.1 1.02]"""


class RandomFeeder(random.Random):
    """`script` ends with the mode that its shapes are meant for."""

    def __init__(self, seed):
        super().__init__(seed)
        self.mode, self.lines, self.buses = self.choice(["daily", "daily", "yearly", "duty"]), [], {"mid": 12.47}
        hertz = self.choice([60, 60, 50])
        self.add("new circuit.random basekv=12.47 bus1=head mvasc3=300 mvasc1=280", pu=[0.97, 1.04])
        self.lines += [f"vsource.source.frequency={hertz}", f"set frequency={hertz}", CURVES]
        if self.random() < 0.2:
            shapes = [self.shape(0.97, 1.03), self.shape(7, 7.4, actual=True)]
            self.add(f"edit vsource.source {self.mode}={self.choice(shapes)}")
        self.add(f"new line.main bus1=head bus2=mid {WIRE} length=3")
        for number in range(self.randint(1, 3)):
            self.branch(number)
        kinds = [self.load] * 4 + [self.generator, self.pv_system, self.store] * 2 + [self.other]
        for number in range(self.randint(3, 6)):
            self.choice(kinds)(f"e{number}")
        options = {"loadmult": [0.7, 1.3], "genmult": [0.5, 1.2], "year": [2, 5], "%growth": [4]}
        self.add("set tolerance=1e-7 maxiterations=100", **options, pricesignal=[10, 90])
        self.lines += ["set voltagebases=[12.47 4.16]", "calcvoltagebases", f"set mode={self.mode}"]
        self.script = "\n".join(self.lines)

    def add(self, start, **choices):
        """A line, with a random value for about half of the properties."""
        chosen = [f"{key}={self.choice(values)}" for key, values in choices.items() if self.random() < 0.5]
        self.lines.append(" ".join([start, *chosen]))

    def shape(self, low, high, kind="loadshape", actual=False):
        def column(count):
            return [round(self.choice([max(low, 0), *[self.uniform(low, high)] * 3]), 3) for _ in range(count)]

        name, count = f"s{len(self.lines)}", self.randint(3, 10)
        hours = sorted(self.sample(range(self.choice([0, 1]) if kind == "loadshape" else 0, 14), count))
        hours[0] *= kind == "loadshape" and 0 <= low <= 0.1
        times = self.choice(["interval=1", "minterval=60", f"interval=0 hour={hours}"])
        start = f"new {kind}.{name} npts={count} {times} {'temp' if kind == 'tshape' else 'mult'}={column(count)}"
        # Between its points, OpenDSS gives an `edge` shape without `qmult` no reactive power.
        reactive = f" qmult={column(count)} interpolation={self.choice(['avg', 'edge'])}"
        self.add(start + " useactual=yes" * actual + reactive * (kind == "loadshape" and self.random() < 0.5))
        return name

    def shapes(self, low, high, actual_factor=0):
        keys = self.sample(["daily", "yearly", "duty"], self.randint(0, 2))
        factor = actual_factor if actual_factor and self.random() < 0.25 else 1
        return " ".join(f"{key}={self.shape(low * factor, high * factor, actual=factor != 1)}" for key in keys)

    def place(self):
        bus, kv = self.choice(list(self.buses.items()))
        return self.choice(
            [
                f"bus1={bus} kv={kv}",
                f"bus1={bus} kv={kv} conn=delta",
                f"phases=1 bus1={bus}.{self.randint(1, 3)} kv={kv / 3**0.5:.4f}",
                f"phases=1 bus1={bus}.1.2 kv={kv} conn=delta",
            ]
        )

    def branch(self, number):
        new, kind = f"b{number}", self.choice(["line", "line", "transformer", "autotrans", "reactor"])
        self.buses[new] = 4.16 if "trans" in kind else 12.47
        windings = f"windings=2 buses=[mid {new}] kvs=[12.47 4.16] kvas=[3000 3000]"
        keys = {
            "line": f"bus1=mid bus2={new} {WIRE} length=2",
            "transformer": f"{windings} xhl=6 %noloadloss=0.2 conns=[{self.choice(['wye', 'delta'])} wye]",
            "autotrans": f"{windings} conns=[s w] xhx=6",
            "reactor": f"bus1=mid bus2={new} z1=[1 2] z2=[2 3] z0=[2 3]",
        }
        self.add(f"new {kind}.{new} {keys[kind]}")
        if kind == "transformer" and self.random() < 0.5:
            self.add(f"new regcontrol.{new} transformer={new} winding=2 vreg=122 band=3 ptratio=20")

    def load(self, name):
        power = self.choice(["kw=300 kvar=120", "kw=250 pf=0.9", "kva=200 pf=-0.95", "kwh=50000"])
        model = self.choice(["1", "2", "3", "4", "5", "6", "7", "8 zipv=[0.3 0.3 0.4 0.2 0.2 0.5 0.5]"])
        start = f"new load.{name} {self.place()} {power} model={model} {self.shapes(0.1, 1.5, 200)}"
        self.add(start, status=["fixed", "exempt", "variable", "variable"], growth=["boom"], vminpu=[0.8, 0.99])

    def generator(self, name):
        start = f"new generator.{name} {self.place()} kw=200 pf=0.95 {self.shapes(0, 1.2, 150)}"
        if self.random() < 0.2:
            start += self.choice([" dispmode=price dispvalue=50", " usefuel=yes fuelkwh=700", " dispvalue=0.9"])
        models = [1, 2, 4, 5] + [7] * ("fuel" not in start)
        self.add(start, model=models, status=["fixed", "variable", "variable"], dutystart=[2])

    def pv_system(self, name):
        start = f"new pvsystem.{name} {self.place()} kva=300 pmpp={self.choice([280, 400])} {self.shapes(0, 1.1, 0.9)}"
        if self.random() < 0.4:
            start += f" p-tcurve=derating t{self.mode}={self.shape(10, 70, 'tshape')}"
        inverter = {
            "%cutin": [30, 45],
            "%cutout": [0, 10],
            "%pmpp": [70],
            "%pminnovars": [40],
            "effcurve": ["efficiency"],
        }
        reactive = {self.choice(["pf", "kvar"]): [0.9, -0.9], "varfollowinverter": ["yes"], "wattpriority": ["yes"]}
        self.add(
            start,
            irradiance=[0.8],
            model=[1, 2],
            vmaxpu=[1.1 if "1.2 kv" in start else 1.01],
            dutystart=[1],
            **inverter,
            **reactive,
        )

    def store(self, name):
        start = f"new storage.{name} {self.place()} kwrated=100 kva=110 kwhrated=330 %stored={self.randint(30, 90)} "
        start += self.choice(
            [
                "state=idling",
                "state=charging",
                "state=discharging",
                f"dispmode=follow {self.mode}={self.shape(-1, 1)}",
                f"dischargetrigger=0.7 chargetrigger=0.3 daily={self.shape(0, 1)}",
            ]
        )
        self.add(start, pf=[0.95], effcurve=["efficiency"], **{"%idlingkw": [0, 3], "%reserve": [10]})

    def other(self, name):
        bus, kv = self.choice(list(self.buses.items()))
        lines = [
            f"new isource.{name} bus1={bus} amps=8 {self.mode}={self.shape(0, 1)}",
            f"new capacitor.{name} bus1={bus} kv={kv} kvar=300 r=5 xl=20",
            f"new reactor.{name} bus1={bus} kv={kv} kvar=200 rp=9000",
            f"new fault.{name} bus1={bus}.2 r=900",
            f"new capacitor.{name} bus1={bus} kv={kv} kvar=300\n"
            f"new capcontrol.{name} element=line.main capacitor={name} type=time on=3 off=6",
        ]
        self.lines.append(self.choice(lines))


def by_opendss(script, steps=STEPS, minutes=60):
    """For each step: the kW and kvar that the source gives, and the losses in kW."""
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    dss, rows = dss.NewContext(), []
    dss(f"{script}\nset stepsize={minutes}m number=1 controlmode=static")
    for _ in range(steps):
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        dss.Circuit.SetActiveElement("vsource.source")
        rows.append([*-np.reshape(dss.CktElement.Powers(), (-1, 2)).sum(axis=0), dss.Circuit.Losses()[0] / 1000])
    return dict(zip(("p_kw", "q_kvar", "losses_kw"), np.transpose(rows).tolist(), strict=True))
