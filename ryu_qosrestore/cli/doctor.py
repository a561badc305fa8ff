"""`qosrestore doctor`: what this machine lacks for the lab."""

from dataclasses import asdict

import typer

from ryu_qosrestore.cli.options import Json
from ryu_qosrestore.cli.output import print_json, say


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(as_json: Json = False) -> None:
    """Say what this machine lacks for the lab, and how to get it."""
    from mininet_scenarios.requirements import examine

    findings = examine()
    ready = all(finding.met for finding in findings)
    if as_json:
        print_json({"ready": ready, "checks": [asdict(finding) for finding in findings]})
    else:
        for finding in findings:
            lack = f"missing  {finding.need}: {finding.remedy}"
            say(f"ok       {finding.need}" if finding.met else lack)
        say("The lab can run here." if ready else "The lab cannot run here yet.")
    raise typer.Exit(0 if ready else 1)
