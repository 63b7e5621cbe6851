"""Made-up series, written in the layouts of real publishers. Each sample knows what it holds."""

import gzip
import io
import zipfile
from dataclasses import dataclass
from itertools import groupby, pairwise

import pandas as pd


def house(time):
    """kW. It changes with every hour of UTC, so that a shift shows."""
    return 1 + int(time.timestamp() // 3600) * 7 % 11 / 4


def barn(time):
    return 5 + int(time.timestamp() // 3600) * 5 % 13 / 4


def tariff(time):
    return 1 if time.hour < 6 else 3


@dataclass
class Sample:
    content: str | bytes
    zone: str
    series: tuple = (house,)
    first: str = "2024-06-13"
    days: int = 3


def intervals(zone, minutes, first="2024-06-13", days=3):
    """Local starts and ends, each with the house's kW and kWh."""
    bounds = [pd.Timestamp(first) + pd.Timedelta(days=ahead) for ahead in (0, days)]
    edges = pd.date_range(*(bound.tz_localize(zone) for bound in bounds), freq=f"{minutes}min").to_pydatetime()
    return [(a, b, house(a), house(a) * minutes / 60) for a, b in pairwise(edges)]


def rows(head, line, zone, minutes, series=(house,), foot="", **span):
    """`line` is a format of the start `a`, the end `b`, `kw`, `w`, `kwh`, `wh`, and the barn's `kwh2`."""
    lines = [
        line.format(a=a, b=b, kw=kw, w=kw * 1e3, kwh=kwh, wh=kwh * 1e3, kwh2=barn(a) * minutes / 60, mw=kw / 1e3)
        for a, b, kw, kwh in intervals(zone, minutes, **span)
    ]
    return Sample("\n".join([head, *lines, foot]), zone, series, **span)


def by_day(zone, minutes, **span):
    return [(day, list(own)) for day, own in groupby(intervals(zone, minutes, **span), lambda row: row[0].date())]


def day_rows(head, names, line, zone, minutes, **span):
    lines = [
        line.format(day=day, kwh=",".join(f"{row[3]}" for row in own)) for day, own in by_day(zone, minutes, **span)
    ]
    return Sample("\n".join([head.format(",".join(names)), *lines]), zone, **span)


def nem12():
    lines = ["100,NEM12,202406160000,MDP,RETAIL"]
    for suffix, unit, minutes, kw in (("E1", "kWh", 30, house), ("B1", "WH", 15, barn)):
        lines.append(f"200,6000000001,E1B1,{suffix},{suffix},N1,77,{unit},{minutes},")
        for day, own in by_day("Australia/Brisbane", minutes):
            values = (str(kw(a) * minutes / 60 * (1000 if unit == "WH" else 1)) for a, *_ in own)
            lines += [f"300,{day:%Y%m%d},{','.join(values)},V,,,20240616000000,", "400,1,48,A,,"]
    return Sample("\n".join([*lines, "900"]), "Australia/Brisbane", (house, barn))


def green_button():
    entries = []
    for number, direction, kw in ((1, 1, house), (2, 19, barn)):
        meter = f"/UsagePoint/1/MeterReading/{number}"
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{a.timestamp():.0f}</e:start>"
            f"</e:timePeriod><e:value>{kw(a) * 1e6:.0f}</e:value></e:IntervalReading>"
            for a, *_ in intervals("America/Denver", 60)
        )
        entries += [
            f'<link rel="self" href="{meter}"/><link rel="related" href="{meter}/IntervalBlock"/>'
            f'<link rel="related" href="/ReadingType/{number}"/><content><e:MeterReading/></content>',
            f'<link rel="self" href="/ReadingType/{number}"/><content><e:ReadingType><e:uom>72</e:uom><e:flowDirection>'
            f"{direction}</e:flowDirection><e:powerOfTenMultiplier>-3</e:powerOfTenMultiplier>"
            "</e:ReadingType></content>",
            f'<link rel="up" href="{meter}/IntervalBlock"/>'
            f"<content><e:IntervalBlock>{readings}</e:IntervalBlock></content>",
        ]
    feed = '<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
    return Sample(
        feed + "".join(f"<entry>{entry}</entry>" for entry in entries) + "</feed>", "America/Denver", (house, barn)
    )


def registers():
    lines = ["From;Register;Volume;Unit;Status"]
    for a, _, _, kwh in intervals("Europe/Brussels", 60):
        part, status = "Day" if 7 <= a.hour < 22 else "Night", "Read" if a.day < 15 else "Estimated"
        both = [
            f"{a:%d-%m-%Y %H:%M};{way} {part};{v};kWh;{status}" for way, v in (("Offtake", kwh), ("Injection", barn(a)))
        ]
        lines += both[:: 1 if part == "Night" else -1]
    return Sample("\n".join(lines), "Europe/Brussels", (house, barn))


def numbered(head, line, zone, minutes, **span):
    """`n` counts the periods of a day from 1, and `q` those of the hour."""
    lines = [
        line.format(
            a=a,
            n=n,
            he=a.hour + 1,
            q=a.minute // minutes + 1,
            kw=kw,
            doy=a.timetuple().tm_yday,
            hm=a.hour * 100 + a.minute,
        )
        for _, own in by_day(zone, minutes, **span)
        for n, (a, _, kw, _) in enumerate(own, 1)
    ]
    return Sample("\n".join([head, *lines]), zone, **span)


def under_titles(head, title, line, zone, minutes, way=1, **span):
    lines = [head]
    for day, own in by_day(zone, minutes, **span)[::way]:
        lines += [title.format(day), *(line.format(a=a, b=b, he=a.hour + 1, w=kw * 1e3) for a, b, kw, _ in own[::way])]
    return Sample("\n".join(lines), zone, **span)


def in_turn():
    lines = []
    for day, own in by_day("America/Los_Angeles", 60):
        for way, kw in (("Delivered", house), ("Received", barn)):
            lines += [f"Data for period starting: {day}", f"Energy {way} time period,Usage {way} (kWh),Quality"]
            lines += [f"{a:%Y-%m-%d %H:%M} to {b:%Y-%m-%d %H:%M},{kw(a)}," for a, b, *_ in own]
    return Sample("\n".join(lines), "America/Los_Angeles", (house, barn))


def counter(name, daily):
    total, lines = 5000.0 * (not daily), [f"time,{name}"]
    lines.append(f"2024-06-13 00:00,{total}")
    for a, b, _, kwh in intervals("Europe/Rome", 60):
        total = kwh + total * (not daily or a.hour > 0)
        lines.append(f"{b:%Y-%m-%d %H:%M},{total}")
    return Sample("\n".join(lines), "Europe/Rome")


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def with_geometry():
    times = pd.date_range("2024-06-13", periods=72, freq="h", tz="UTC")
    return Sample(pd.DataFrame({"t": times, "kw": [*map(house, times)], "shape": b"\x01\xff\xfe"}).to_parquet(), "UTC")


SPRING, AUTUMN = {"first": "2024-03-30"}, {"first": "2024-10-26"}
ISO = "{a:%Y-%m-%d %H:%M}"
BERLIN = "Europe/Berlin"
_PLAIN = rows("time,kW", ISO + ",{kw}", "UTC", 60).content
_OTHER = rows("time,kW", ISO + ",{kwh2}", "UTC", 60).content
_HALF_HOURS = [f"{n // 2 % 24:02}:{n % 2 * 30:02}" for n in range(49)]
_TURNED = intervals("Europe/Madrid", 60, days=1)

SAMPLES = {
    "Enedis": rows(
        "Identifiant PRM;Type de donnees;Date de debut;Unite;Pas en minutes\n01234567890123;Courbe de charge;"
        "26/10/2024;W;\nHorodate;Valeur",
        "{b:%Y-%m-%dT%H:%M:%S%z};{w:.0f}",
        "Europe/Paris",
        30,
        **AUTUMN,
    ),
    "AEMO": rows("REGION,SETTLEMENTDATE,TOTALDEMAND", "SA1,{b:%Y/%m/%d %H:%M:%S},{mw}", "Australia/Brisbane", 30),
    "from 00:15": rows("Datum;Verbrauch [kWh]", "{b:%d.%m.%Y %H:%M};{kwh}", BERLIN, 15, **SPRING),
    "from 00:15 in autumn": rows("Datum;Verbrauch [kWh]", "{b:%d.%m.%Y %H:%M};{kwh}", BERLIN, 15, **AUTUMN),
    "00:00 under its own date": rows("Data;Hora;Consumo (kW)", "{a:%Y/%m/%d};{b:%H:%M};{kw}", "Europe/Lisbon", 15),
    "end in the margin": rows(
        "# Times mark the end of each interval, in UTC\ntime,W", "{b:%Y-%m-%d %H:%M},{w}", "UTC", 60
    ),
    "end in a name": rows("Read Date and End Time,Read Value (kW)", "{b:%d-%m-%Y %H:%M},{kw}", "Europe/Dublin", 30),
    "last second": rows("time,kW", "{a:%Y-%m-%d %H}:59:59,{kw}", "UTC", 60),
    "unit spelt out": rows("time,Usage (Real energy in kilowatt hours)", ISO + ",{kwh}", "UTC", 15),
    "unit with a phase": rows("time,Active energy Wh (A)", ISO + ",{wh}", "UTC", 15),
    "unit in a legend": rows("# 1. time (UT)\n# 2. E. Energy drawn (Wh)\n# time;E", ISO + ";{wh}", "UTC", 30),
    "unit in a title": rows("Load profile (MW)\ntime,value", ISO + ",{mw}", "UTC", 30),
    "unit in a line": rows(
        '"Total Usage: 5.4"\n"UOM: Wh"\n\nDate,Start Time,Used', "{a:%m/%d/%Y,%I:%M %p},{wh}", "UTC", 15
    ),
    "days with ranges": day_rows(
        "Einheit: kWh\nTag,{}", [f"{h:02}-{h + 1:02}" for h in range(24)], "{day},{kwh}", BERLIN, 60
    ),
    "days with ends": day_rows(
        "MPAN,Date,Unit,{},Total", _HALF_HOURS[1:], "123456,{day:%d/%m/%Y},kWh,{kwh},99.5", "UTC", 30
    ),
    "days with numbers": day_rows("date,{}", [f"kWh_{n}" for n in range(1, 26)], "{day},{kwh}", BERLIN, 60, **AUTUMN),
    "a short day": day_rows("in kWh\ndate,{}", [f"H{n:02}" for n in range(1, 26)], "{day},{kwh}", BERLIN, 60, **SPRING),
    "NEM12": nem12(),
    "Green Button": green_button(),
    "blocks": Sample(f"Meter 1\n{_PLAIN}\nMeter,4711\n{_OTHER}", "UTC", (house, barn)),
    "unlike blocks": Sample(
        _PLAIN + "\n" + rows("time,kWh,note", ISO + ",{kwh2},ok", "UTC", 30).content, "UTC", (house, barn)
    ),
    "repeated names": rows("time,Usage,Units,Usage,Units", ISO + ",{wh},Wh,{kwh2},kWh", "UTC", 30, (house, barn)),
    "long by number": rows("time,meter,kWh", f"{ISO},17,{{kwh}}\n{ISO},18,{{kwh2}}", "UTC", 30, (house, barn)),
    "blocks in turn": in_turn(),
    "registers": registers(),
    "hours and intervals": numbered(
        "DeliveryDate,DeliveryHour,DeliveryInterval,kW,DSTFlag",
        "{a:%m/%d/%Y},{he},{q},{kw},N",
        "America/Chicago",
        15,
        first="2024-10-13",
    ),
    "hours and intervals in autumn": numbered(
        "Date,Hour,Interval,kW", "{a:%Y-%m-%d},{he},{q},{kw}", BERLIN, 15, **AUTUMN
    ),
    "day of the year": numbered("Year,DOY,MST,Power [kW]", "{a:%Y},{doy},{hm},{kw}", "America/Phoenix", 30),
    "date in the title": under_titles(
        "Exported 2024-07-01", "Load on {:%d %B %Y}\nTime,W", "{a:%H:%M},{w}", "UTC", 30, days=1
    ),
    "hours under a title": under_titles("", "Date,{}\nHour,W", "{he},{w}", "UTC", 60),
    "EDF": under_titles(
        "Date et heure de relève par le distributeur;Puissance atteinte (W);Nature",
        "{:%d/%m/%Y};;",
        "{b:%H:%M:%S};{w:.0f};Réelle",
        "Europe/Paris",
        30,
        way=-1,
    ),
    "a series in each row": Sample(
        "OMIE - Mercado de electricidad;Fecha Emisión :12/06/2024 - 13:10;;13/06/2024;Mercado diario;;\n\n"
        + "".join(f";{n}" for n in range(1, 25))
        + ";\nCompra (kWh)"
        + "".join(f";{row[3]}" for row in _TURNED),
        "Europe/Madrid",
        days=1,
    ),
    "no year": numbered("Month,Day,Hour,AC Output (kW)", "{a.month},{a.day},{a.hour},{kw}", "UTC", 60),
    "gzip": Sample(gzip.compress(_PLAIN.encode()), "UTC"),
    "zip": Sample(zipped(**{"readme.txt": "Hello", "2024/load.csv": _PLAIN}), "UTC"),
    "zip of two": Sample(zipped(**{"house.csv": _PLAIN, "barn.csv": _OTHER}), "UTC", (house, barn)),
    "Parquet with geometry": with_geometry(),
    "changes": Sample(
        "time,kW\n" + "".join(f"2024-06-{d} 00:00,1\n2024-06-{d} 06:00,3\n" for d in (13, 14, 15)), "UTC", (tariff,)
    ),
    "meter": counter("kWh", daily=False),
    "daily counter": counter("Yield (kWh)", daily=True),
}
