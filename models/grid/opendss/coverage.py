"""Which commands, options, classes and properties of OpenDSS are passed on, and which have no bearing on a power flow.

Whatever is in neither group is named in a warning or refused, and so is anything that a later OpenDSS adds.
"""

from collections.abc import Mapping
from typing import Any

from cosim.errors import listing
from models.grid.opendss.engine import enabled, value


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


PASSED_COMMANDS = _words("""
    enable disable open close calcvoltagebases setkvbase buildy setbusxy makebuslist reprocessbuses allocateloads
    setloadandgenkv reconductor remove
""")
REFUSED_COMMANDS = _words("reduce makeposseq rephase estimate obfuscate")
"""They change the circuit, so that leaving them out would give another."""
REPORTING_COMMANDS = _words("""
    save show plot dump // help quit ? panel sample about get export fileedit voltages currents powers seqvoltages
    seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes userclasses zsc zsc10 zscrefresh ysc
    puvoltages varvalues varnames interpolate alignfile top rotate vdiff summary distribute di_plot comparecases
    yearlycurves visualize closedi doscmd _showcontrolqueue addbusmarker uuids cvrtloadshapes nodediff pstcalc variable
    clearbusmarkers relcalc nodelist connect disconnect calcincmatrix calcincmatrix_o refine_buslevels calclaplacian
    exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords comhelp wait init
""")
PASSED_OPTIONS = _words("""
    basefrequency defaultbasefrequency frequency voltagebases earthmodel longlinecorrection cktmodel controlmode
    maxcontroliter maxiterations miniterations tolerance algorithm loadmodel loadmult genmult year %growth
    allocationfactors cfactors numallociterations normvminpu normvmaxpu emergvminpu emergvmaxpu %normal
    allowduplicates neglectloady defaultdaily defaultyearly pricesignal pricecurve
""")
IDLE_OPTIONS = _words("""
    stepsize h number editor terminal bus circuit datapath zonelock trapezoidal tracecontrol demandinterval diverbose
    casename log recorder overloadreport voltexceptionreport showexport querylog registryupdate processtime totaltime
    steptime sampleenergymeters dssvisualizationtool eventlogdefault showreports concatenatereports linetypes
    markercode nodewidth daisysize markswitches switchmarkercode marktransformers transmarkercode transmarkersize
    markcapacitors markregulators markpvsystems markstorage capmarkercode regmarkercode pvmarkercode storemarkercode
    capmarkersize regmarkersize pvmarkersize storemarkersize markfuses fusemarkercode fusemarkersize markreclosers
    reclosermarkercode reclosermarkersize markrelays relaymarkercode relaymarkersize cpu parallel activeactor
    random %mean %stddev ldcurve genkw genpf capkvar addtype ueweight lossweight ueregs lossregs autobuslist harmonics
    keeplist reduceoption keepload zmag
""")
"""The run's own steps, reports, plots, and settings of modes and commands that are themselves named."""
PROTECTION = ("fuse", "relay", "recloser")
CONTROLS = (*PROTECTION, "regcontrol", "capcontrol", "invcontrol", "expcontrol")
METERS = ("monitor", "energymeter", "sensor")
DATA_CLASSES = _words("""
    linecode loadshape tshape priceshape xycurve growthshape tcc_curve spectrum wiredata cndata tsdata linespacing
    linegeometry xfmrcode dynamicexp
""")
_PASSED_CLASSES = {*CONTROLS, *METERS} | _words("""
    line transformer autotrans capacitor reactor fault gictransformer vsource isource vccs indmach012 load generator
    storage pvsystem swtcontrol
""")
_REFUSED_CLASSES = _words("upfc vsconverter gicline gicsource")
"""They pass power between buses, and are no branches."""
_PLAIN_VALUES: dict[str, Mapping[str, tuple[str, ...]]] = {
    "load": {"cvrcurve": ("",)},
    "indmach012": dict.fromkeys(("yearly", "daily", "duty"), ("",)),
    "fault": {"ontime": ("0",), "temporary": ("no",)},
    "storage": {"controlmode": ("gfl",)},
    "pvsystem": {"controlmode": ("gfl",)},
    "expcontrol": {"vregtau": ("0",)},
    "invcontrol": {
        "mode": ("", "voltvar", "voltwatt", "wattpf", "wattvar"),
        "combimode": ("", "vv_vw"),
        "hysteresis_offset": ("0",),
        "voltage_curvex_ref": ("rated",),
        "rateofchangemode": ("inactive",),
    },
}
"""With any other value these properties act from one step of OpenDSS's own clock to the next."""


def classes_left_out(dss: Any, places: dict[str, str], notes: list[str]) -> list[str]:
    """Names the elements and properties of a circuit that are not run, and gives the elements to disable."""
    left_out = []
    for kind in dict.fromkeys(name.partition(".")[0] for name in places):
        if kind in DATA_CLASSES or (kind in _PASSED_CLASSES and kind not in _PLAIN_VALUES):
            continue
        unused: dict[str, list[str]] = {}
        for name in enabled(dss, kind):
            if kind in _REFUSED_CLASSES:
                raise ValueError(f"{places.get(name, name)}: {name} is of a class that is not run here; disable it")
            left_out += [name] * (kind not in _PASSED_CLASSES)
            for key, plain in _PLAIN_VALUES.get(kind, {}).items():
                if (text := value(dss, key)) not in plain:
                    unused.setdefault(f"{key}={text}", []).append(name)
        for setting, names in unused.items():
            notes.append(
                f"{places.get(names[0], '')}: `{setting}` of {listing(names, 3)} needs OpenDSS's own steps in time; "
                "here each step is solved by itself, so results can differ"
            )
    if left_out:
        notes.append(f"has {listing(left_out, 3)}, which is not run")
    return left_out
