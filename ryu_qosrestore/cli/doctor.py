"""`qosrestore doctor`: what this machine lacks for the lab."""

from dataclasses import asdict

import typer

from ryu_qosrestore.cli.options import Json
from ryu_qosrestore.cli.output import print_json, say


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(as_json: Json = False) -> None:
    """Say what this machine lacks for the lab, and how to get it."""
    from mininet_scenarios.requirements import examine, examine_standby

    findings, for_standby = examine(), examine_standby()
    ready = all(finding.met for finding in findings)
    if as_json:
        checks, optional = (list(map(asdict, each)) for each in (findings, for_standby))
        print_json({"ready": ready, "checks": checks, "for_standby": optional})
    else:
        for finding in findings:
            lack = f"missing  {finding.need}: {finding.remedy}"
            say(f"ok       {finding.need}" if finding.met else lack)
        for finding in for_standby:
            need = f"{finding.need}, for --standby"
            say(f"ok       {need}" if finding.met else f"optional {need}: {finding.remedy}")
        say("The lab can run here." if ready else "The lab cannot run here yet.")
    raise typer.Exit(0 if ready else 1)
