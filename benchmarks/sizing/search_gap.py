"""How near the search comes to the best of a fine grid of sizes: `python -m benchmarks.sizing.search_gap`.

The grid's years are run by the `microgrids` package, whose load following is ours, and which takes milliseconds.
"""

import itertools

import microgrids
import numpy as np

import cosim
from benchmarks.sizing.island import DIESEL, PER_KWH, STORE, SUN, scenario, yearly_price
from cosim.scenario.loader import load

LOSS, UNSERVED_PER_KWH, CHEAP = 0.05, 10, 0.4
"""`CHEAP` scales the price of PV and of the battery, so that all three sizes lie well inside their ranges."""


def main() -> None:
    site = scenario()
    site["devices"]["store"] |= {"charge_efficiency": 1 - LOSS, "discharge_efficiency": 1 / (1 + LOSS)}
    for name in ("sun", "store"):
        asset = site["investment"]["devices"][name]
        asset |= {key: CHEAP * value for key, value in asset.items() if key != "life_years"}
    design = cosim.size(site | {"market": {"stored_per_kwh": 0}})
    loaded = load(site)
    edges = loaded.clock.edges(3600, 0, 8760)
    demand_kw, yields = (loaded.series(*each).means(edges) for each in (("town", "demand_kw"), ("sun", "available_kw")))

    def cost(sun_kw: float, store_kwh: float, diesel_kw: float) -> float:
        plant = microgrids.Photovoltaic(sun_kw, yields, 0, 0, 1, derating_factor=1)
        diesel = microgrids.DispatchableGenerator(diesel_kw, 0, 1, 1, 0, 0, 1)
        store = microgrids.Battery(store_kwh, 0, 0, 1, 1, loss_factor=LOSS)
        year = microgrids.sim_operation(
            microgrids.Microgrid(microgrids.Project(), demand_kw, diesel, store, {"pv": plant})
        )
        capital = CHEAP * (sun_kw * yearly_price("sun") + store_kwh * yearly_price("store"))
        return (
            capital
            + diesel_kw * yearly_price("diesel")
            + PER_KWH * year.gen_energy
            + UNSERVED_PER_KWH * year.shed_energy
        )

    found = [design.sizes[key] for key in (SUN, STORE, DIESEL)]
    np.testing.assert_allclose(cost(*found), design.result.kpis["total_cost"], rtol=1e-5)
    grid = itertools.product(np.linspace(2000, 9000, 15), np.linspace(2000, 16_000, 15), np.linspace(1200, 1800, 7))
    least, best = min((cost(*sizes), sizes) for sizes in grid)
    print(f"search: {np.round(found)} in {design.runs} runs, {design.gap:.2%} above the bound")
    print(f"grid of 1575: {np.round(best)}; the search's cost is {cost(*found) / least - 1:+.2%} from its best")


if __name__ == "__main__":
    main()
