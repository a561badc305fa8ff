import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_offline_steps_work_as_written(run):
    shutil.copytree(ROOT / "examples", "examples")
    text = (ROOT / "docs/planning.md").read_text().replace("\\\n", "")
    # Only the time is less, and it still leaves a loaded machine enough to place every demand.
    commands = re.findall(r"^qosrestore (.*)", text.replace("limit 10s", "limit 5s"), re.MULTILINE)
    fits, too_small, sized, pairs, availability = (run(f"{each} --json").json for each in commands)
    assert fits["admitted"] == sized["admitted"] == len(availability["connections"]) == 42
    assert fits["lower_bound_bps"] <= 82_000_000
    assert too_small["rejected"] > 0
    assert len(pairs["cases"]) == 435 and not pairs["left_out"]
    assert "<svg" in Path("plan.html").read_text()
