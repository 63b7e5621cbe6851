"""`cosim schema`"""

from cosim.cli.common import DebugOption, exit_status


def schema(debug: DebugOption = False) -> None:
    """Print the JSON Schema of a scenario, with every installed kind, for an editor."""
    with exit_status(debug):
        from cosim.scenario.json_schema import schema_text

        print(schema_text(), end="")
