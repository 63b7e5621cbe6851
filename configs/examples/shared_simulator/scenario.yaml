description: Eight houses that are the children of one entity in one simulator
time: {start: 2024-01-15, duration: 1d, step: 15min}
simulators:
  town: {start: {python: "town_sim:Town"}}
devices:
  house:
    kind: mosaik
    simulator: town
    model: Street
    params: {houses: 8}
    children: House
    copies: 8
    inputs: {outdoor_c: {attr: T_out, default: {values: [-2, 1, 6, 2], step: 6h}}}
    outputs: {p_kw: {attr: P, scale: 0.001}}
