"""`cosim check`"""

from cosim.cli.common import DebugOption, ScenarioArgument, SetOption, exit_status, print_warnings


def check(scenario: ScenarioArgument, set_: SetOption = None, debug: DebugOption = False) -> None:
    """Check a scenario and its files, without running it."""
    with exit_status(debug):
        from cosim.clock import format_duration
        from cosim.scenario.loader import load, load_baselines
        from cosim.scenario.overrides import parse_overrides
        from cosim.scenario.simulators import missing_environments

        checked = load(scenario, parse_overrides(set_ or ()))
        load_baselines(checked)
        print_warnings(list(checked.warnings), most=100)
        for reading in checked.readings[:100]:
            print(reading)
        if missing := missing_environments(checked):
            print_warnings([f"a run needs the Python environment of {', '.join(missing)}: `cosim setup {scenario}`"])
        clock = checked.clock
        sizes = {
            "bus": len(checked.grid.elements.buses) or 1,
            "device": len(checked.devices),
            "agent": len(checked.agents),
        }
        parts = ", ".join(f"{n} {what}{'' if n == 1 else 'es' if what == 'bus' else 's'}" for what, n in sizes.items())
        span = f"{format_duration(clock.duration)} in steps of {format_duration(clock.step)} from {clock.text(0)}"
        print(f"{scenario} is valid: {parts}; {span}.")
