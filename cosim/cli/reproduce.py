"""`cosim reproduce`"""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.common import DebugOption, exit_status


def reproduce(
    study: Annotated[str, typer.Argument(help="The name of a shipped study.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the tables. Default: results/NAME-paper.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run fewer and shorter cases.")] = False,
    debug: DebugOption = False,
) -> None:
    """Run the cases of a study's paper, and set the results beside the published ones."""
    with exit_status(debug):
        from cosim.cli.terminal import print_table, progress_bar
        from cosim.errors import InputError, hint
        from cosim.files import shipped
        from cosim.loading import kinds
        from cosim.report.page import Table
        from cosim.report.publish import Publication

        scripts = {path.parent.name: path for path in sorted(shipped.HOME.glob("*/reproduce.py"))}
        if study not in scripts:
            raise InputError(f"{study}: no shipped study of this name has a paper's cases.{hint(study, scripts)}")
        publication = Publication(out or Path("results", f"{study}-paper"))
        with progress_bar(study) as advance:
            page = kinds.load_file(scripts[study]).reproduce(quick, advance)
        for section in page.sections:
            if isinstance(section, Table):
                print(section.title)
                print_table(section.header, section.rows)
        print(f"Report: {publication.write(page)}")
