"""What packets suffer in the examples, by planner and back end."""

from pathlib import Path

from benchmarks.emulated import backends
from benchmarks.table import print_table
from orchestrator import load_scenario, make_plan, run_experiment

EXAMPLES = Path(__file__).parents[1] / "examples"
RUNS = (
    ("multicast-diamond", 100, ("oneshot", "shifter")),
    ("multicast-skew", 100, ("shifter", "marker")),
    ("multicast-b4", 10, ("shifter", "marker")),
    ("split-swap", 2, ("oneshot", "fcr")),
    ("split-fat-tree", 6, ("zupdate", "fcr")),
    ("reroute-make-room", 1, ("rrsu",)),
    ("reroute-200-flows", 1, ("rrsu",)),
    ("inband-waxman", 2, ("inband",)),
)
_ATTEMPTS = 3


def measure(name: str, repeat: int, planner: str, backend: str) -> list[object]:
    """A run that the machine could not keep up with is made again."""
    scenario = load_scenario(EXAMPLES / f"{name}.yaml")
    plan = make_plan(scenario, planner)
    for _ in range(_ATTEMPTS):
        result = run_experiment(scenario, plan, backend=backend, repeat=repeat)
        if result.valid:
            break
    note = result.failure or ("" if result.valid else "not valid")
    if "load_after" in plan.details:
        before, after = (result.details[f"measured_load_{when}"] for when in ("before", "after"))
        note += f" load {before:.2f} to {after:.2f}, planned {plan.details['load_after']:.2f}"
    counts = result.sent, result.lost, result.duplicated, result.queue_drops
    row = name, planner, backend, len(result.migrations), *(f"{count:,}" for count in counts)
    return [*row, result.update_time_s, note.strip()]


if __name__ == "__main__":
    chosen = [*backends(), "simulated"]
    counted = "migrations", "sent", "lost", "duplicated", "queue drops"
    print_table(
        ["scenario", "planner", "back end", *counted, "update (s)", "note"],
        (
            measure(name, repeat, planner, backend)
            for name, repeat, planners in RUNS
            for planner in planners
            for backend in chosen
        ),
    )
