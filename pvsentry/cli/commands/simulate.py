"""`pvsentry simulate`: writes a simulated recording, and the truth about it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pvsentry.schemas.durations import format_duration, parse_duration
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.kinds import COMPONENT_OF

if TYPE_CHECKING:
    from pvsentry.models.simulator import Fault, Plant
    from pvsentry.models.simulator.scenario import Mode

F = TypeVar("F", bound=Callable[..., Any])


def _seconds(_: click.Context, option: click.Parameter, text: Any) -> Any:
    try:
        if isinstance(text, tuple):
            return tuple(map(parse_duration, text))
        return None if text is None else parse_duration(text)
    except InputError as error:
        raise InputError(f"{option.opts[0]}: {error}") from error


def _time_option(name: str, metavar: str = "TIME", **settings: Any) -> Callable[[F], F]:
    return click.option(name, metavar=metavar, callback=_seconds, **settings)


@click.command(context_settings={"show_default": True})
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.csv",
    help="The recording. The truth goes to FILE.truth.json.",
)
@click.option(
    "--fault",
    "kind",
    type=click.Choice(["none", *COMPONENT_OF]),
    metavar="KIND|none",
    help=f"{', '.join(COMPONENT_OF)}, or none (the default).",
)
@click.option(
    "--variant",
    metavar="NAME",
    help="A finer choice of fault: open_array, soft_short, switch_short, sag (unbroken), "
    "sag_trip, frequency, sensor_stuck, bridged_modules and more: see docs/simulator.md.",
)
@_time_option("--onset", default="8s", help="When the fault begins.")
@_time_option("--end", help="When it is cleared.")
@_time_option(
    "--intermittent", "ON OFF", nargs=2, help="It acts for ON, pauses for OFF, and repeats."
)
@click.option("--severity", type=float, help="Mostly a share: 0.2 is 20 %. Default: the paper's.")
@_time_option("--growth", help="The time over which the severity grows from nothing.")
@click.option("--ohms", type=float, help="A short's resistance, in place of a severity.")
@click.option("--phase", metavar="a|b|c", help="Of a switch, a sensor or a sag (also ab, abc).")
@click.option("--switch", type=click.Choice(["upper", "lower"]), help="Which of the leg's two.")
@click.option("--extent", type=float, help="The share of a string that is shaded or bridged.")
@_time_option("--duration", default="15s", help="The recording's length.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Same seed, same recording.")
@click.option(
    "--plant",
    "plant_name",
    type=click.Choice(["rig", "gllr", "regression", "mlp", "random", "ordinary"]),
    default="rig",
    help="200 W laboratory rig, 100 kW, 66 kW, 10 kW single-phase, or one drawn from the seed: "
    "ordinary also draws its tracker and its stages.",
)
@click.option(
    "--mode",
    type=click.Choice(["mppt", "ippt"], case_sensitive=False),
    default="mppt",
    help="Track the maximum power, or hold a limit.",
)
@click.option("--rate", type=float, default=10_000, metavar="HZ", help="Samples a second.")
@click.option(
    "--trouble", is_flag=True, help="Add clouds, curtailments and, from 10min on, a night."
)
@click.option(
    "--routine", is_flag=True, help="Add clouds, tap changes, reactive set-points and limits."
)
@click.option("--irradiance", type=float, metavar="W/M²", help="Steady light. Default: 1000.")
@click.option("--temperature", type=float, metavar="°C", help="Of the modules. Default: 25.")
@click.option(
    "--extra",
    "extras",
    multiple=True,
    type=click.Choice(["irradiance", "t_module", "limited"]),
    help="A further column. May be repeated.",
)
def command(
    out: Path,
    kind: str | None,
    onset: float,
    duration: float,
    seed: int,
    plant_name: str,
    mode: "Mode",
    rate: float,
    trouble: bool,
    routine: bool,
    irradiance: float | None,
    temperature: float | None,
    extras: tuple[str, ...],
    **details: Any,
) -> None:
    """Simulate a plant, healthy or with a fault.

    \b
    pvsentry simulate --fault shading --onset 8s --duration 15s --seed 1 --out roof.csv
    """
    from rich.console import Console
    from rich.progress import Progress

    from pvsentry.models.simulator import (
        PRESETS,
        Scenario,
        healthy_trouble,
        ordinary_plant,
        random_plant,
        routine_control,
    )
    from pvsentry.streams.files.simulated import write_simulated
    from pvsentry.streams.files.truth import truth_path

    if out.suffix.lower() != ".csv":
        raise InputError(f"--out {out}: the recording is CSV. Give a name that ends in .csv.")
    drawn = {"random": random_plant, "ordinary": ordinary_plant}
    plant = drawn[plant_name](seed) if plant_name in drawn else PRESETS[plant_name]
    fault = _fault(kind, onset, plant, details)
    if fault and onset >= duration:
        raise InputError(
            f"The fault would begin at {onset:g} s, and the recording ends at {duration:g} s. "
            "Give an earlier --onset or a longer --duration."
        )
    steady: dict[str, Any] = _given({"irradiance": irradiance, "t_module": temperature})
    if (trouble or routine) and steady:
        given = "--trouble" if trouble else "--routine"
        raise InputError(f"{given} makes its own weather. Drop --irradiance and --temperature.")
    if routine and (trouble or mode == "ippt"):
        raise InputError("--routine gives its own orders. Drop --trouble and --mode.")
    if routine:
        scenario = routine_control(duration, seed, plant, rate)
    elif trouble:
        scenario = healthy_trouble(duration, seed, plant, mode, rate)
    else:
        scenario = Scenario(plant, mode, duration=duration, rate=rate, seed=seed, **steady)
    scenario = replace(scenario, faults=[fault] if fault else [])

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Simulating", total=1)
        write_simulated(
            out,
            scenario,
            plant_name,
            trouble or routine,
            extras,
            lambda done: bar.update(task, completed=done),
        )
    what = f"{fault.kind} ({fault.type}) from {onset:g} s" if fault else "no fault"
    click.echo(
        f"Simulated {format_duration(duration)} of the {plant_name} plant with {what}: "
        f"{out}, and the truth in {truth_path(out)}",
        err=True,
    )


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _fault(
    kind: str | None, onset: float, plant: "Plant", details: dict[str, Any]
) -> "Fault | None":
    from pvsentry.models.simulator import FAULT_TYPES, Fault, paper_fault

    details = _given(details)
    if kind == "none" or (kind is None and "variant" not in details):
        if details:
            raise InputError(f"--{min(details)} describes a fault. Name one with --fault.")
        return None
    variant = details.pop("variant", None)
    variants = [name for name, usual in FAULT_TYPES.items() if kind in (None, usual.kind)]
    if variant not in (None, *variants):
        raise InputError(f"--variant {variant!r} does not fit. Choose {', '.join(variants)}.")
    usual = Fault(variant, onset) if variant else paper_fault(str(kind), onset)
    if "ohms" in details:
        ohms = details.pop("ohms")
        least = plant.v_mp / plant.i_mp / FAULT_TYPES["ground"].bounds[1]
        if usual.type not in ("line_line", "soft_short", "ground") or "severity" in details:
            raise InputError("--ohms is for a short circuit or a ground fault with no --severity.")
        if not ohms >= 0:
            raise InputError(f"--ohms {ohms:g} is no resistance. Give 0 or more.")
        details["severity"] = plant.v_mp / plant.i_mp / max(ohms, 2 * least)
    intermittence = details.pop("intermittent", usual.intermittence)
    return Fault(usual.type, onset, intermittence=intermittence, **details)
