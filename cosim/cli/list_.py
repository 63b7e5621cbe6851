"""`cosim list`"""

from cosim.cli.common import DebugOption, exit_status


def list_(debug: DebugOption = False) -> None:
    """Show the studies, kinds and profiles that are installed."""
    with exit_status(debug):
        from cosim.cli.terminal import print_table
        from cosim.files import shipped
        from cosim.loading import kinds
        from cosim.scenario.source import read_file
        from cosim.series.profiles import catalogue, yearly_sum

        studies = [(name, read_file(path)[0].get("description", "")) for name, path in shipped.studies().items()]
        print_table(("study", "run it with: cosim run NAME"), studies, numbers=False)
        for group, title in (("models", "device"), ("agents", "agent")):
            print_table((title, ""), [(name, kinds.headline(name, group)) for name in kinds.installed(group)], False)
        profiles = [(name, entry["description"], f"{yearly_sum(name):,.0f}") for name, entry in catalogue().items()]
        print_table(
            ("profile", "use it as: {profile: NAME, scale: 1}", "yearly sum, kWh per kW"), profiles, numbers=False
        )
