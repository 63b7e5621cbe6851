"""Helpers for the tests: scenarios as text, the command, and the browser."""

import contextlib
import copy
import functools
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

import cosim

ROOT = Path(__file__).resolve().parents[1]
FEEDER = ROOT / "tests" / "data" / "weak_feeder.json"
SHARED_DATA = ROOT.parent / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the third-party test data is not here")

_SCRATCH = tempfile.TemporaryDirectory(prefix="cosim tests ")
_OFFLINE = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


def write(scenario, files=None):
    """Save a scenario and its files in a new folder. `FEEDER` in the text is the weak feeder's path."""
    folder = Path(tempfile.mkdtemp(dir=_SCRATCH.name))
    for name, content in (files or {}).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
    text = textwrap.dedent(scenario).lstrip("\n").replace("FEEDER", str(FEEDER))
    (folder / "site.yaml").write_text(text, encoding="utf-8")
    return folder / "site.yaml"


def run(scenario, files=None, **options):
    return cosim.run(write(scenario, files), **options)


def refusal(scenario, files=None, **options):
    with pytest.raises(cosim.InputError) as caught:
        run(scenario, files, **options)
    return str(caught.value)


def failure(scenario, files=None, **options):
    with pytest.raises(cosim.RunError) as caught:
        run(scenario, files, **options)
    return str(caught.value)


def run_on(net, grid=None, hours=1, **sections):
    """A pandapower net as an object, in steps of an hour."""
    time = {"start": "2024-06-01", "duration": f"{hours}h", "step": "1h"}
    return cosim.run({"time": time, "grid": {"network": net, **(grid or {})}, **sections})


def village():
    """20 kV at bus 0, a transformer with five taps to bus 1, and two cables on to loads at buses 2 and 3."""
    return copy.deepcopy(_village())


@functools.cache
def _village():
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=100, rx_max=0.2, r0x0_max=0.3, x0x_max=1.5)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 2], [2, 3], 0.2, "NAYY 4x150 SE")
    pp.create_loads(net, [2, 3], [0.04, 0.03], 0.01)
    zero = {"vector_group": "Dyn", "vk0_percent": 6, "vkr0_percent": 1.4, "mag0_percent": 100, "mag0_rx": 0}
    net.trafo = net.trafo.assign(**zero, si0_hv_partial=0.9)
    net.line = net.line.assign(r0_ohm_per_km=0.8, x0_ohm_per_km=0.3, c0_nf_per_km=100.0)
    return net


def values(result, name, attribute):
    return result.series(name, attribute).tolist()


def near(expected, tolerance=1e-4):
    return pytest.approx(expected, abs=tolerance, nan_ok=True)


def command(*words, cwd=None):
    program = Path(sys.executable).with_name("cosim")
    return subprocess.run([program, *map(str, words)], cwd=cwd, capture_output=True, text=True, timeout=600)


@contextlib.contextmanager
def opened(report):
    """The page in headless Chromium, once its charts are drawn. A script error or any request fails the test."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("there is no Chromium on the PATH to open the report in")
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=[*_OFFLINE.split(), "--disable-sync"])
        page = browser.new_page(viewport={"width": 1160, "height": 900}, offline=True)
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        page.goto(Path(report).as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        yield page
        browser.close()
    assert faults == []


class Script(cosim.Agent):
    """Plays back one dict of setpoints for each step, and nothing after the last."""

    setpoints: list

    def control(self, seen):
        step = int(seen.span.start // seen.site.step)
        return self.setpoints[step] if step < len(self.setpoints) else {}


def commanded(device, setpoints, step="1h", **sections):
    """Run the one device `it`, an hour for each setpoint. A number is a `p_kw`, and None is no setpoint."""
    script = [
        {} if told is None else {"it": told if isinstance(told, dict | list) else {"p_kw": told}} for told in setpoints
    ]
    return cosim.run(
        {
            "time": {"start": "2024-01-01", "duration": f"{len(setpoints)}h", "step": step},
            "devices": {"it": device},
            "agents": {"script": {"kind": Script, "step": "1h", "setpoints": script}},
            **sections,
        }
    )
