"""`husid releases`"""

from typing import Annotated

import typer

from husid_flows.terminal import AsJson, print_json, print_table

OutputFolder = Annotated[str, typer.Argument(metavar="DIR", help="The output folder or URL.")]


def releases(folder: OutputFolder, as_json: AsJson = False) -> None:
    """List the releases of an output.

    \b
    Example:
      husid releases out
    """
    from husid.store.output import Output
    from husid.store.release import load_release, resolve_version
    from husid.store.versions import list_versions

    output = Output(folder)
    latest = resolve_version(output, None)
    listed = []
    for version in list_versions(output):
        manifest = load_release(output, version).manifest
        listed.append(
            {
                **{name: manifest[name] for name in ("version", "created", "study")},
                **{name: manifest["counts"][name] for name in ("records", "selected", "events")},
                "simulated": manifest["simulated"],
                "latest": version == latest,
            }
        )
    if as_json:
        print_json(listed)
        return
    columns, flags = list(listed[0])[:-2], ("latest", "simulated")
    print_table(
        [*map(str.capitalize, columns), ""],
        ([*map(row.get, columns), ", ".join(filter(row.get, flags))] for row in listed),
    )
