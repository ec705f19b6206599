"""Commands that write models and scenarios."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hil.cli.options import AsJson, Overrides, option, read_scenario
from hil.output import new_file
from plant_sim.errors import InputError, located

Force = Annotated[bool, Option("--force", help="Replace files that exist.")]

commands = Typer()


class Simulator(StrEnum):
    JSBSIM = "jsbsim"


@commands.command()
def init(
    scenario: str = Argument("paper", metavar="[SCENARIO]", help="The scenario to start from."),
    overrides: Overrides = None,
    out: Path = option("DIR", "Where the two files go.", Path()),
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a commented scenario and its model, to edit.

    \b
    Example:
      hil init f8 && hil run scenario.toml
    """
    from hil.reports import terminal
    from hil.scenario.template import scenario_template

    loaded = read_scenario(scenario, overrides)
    paths = {"scenario": out / "scenario.toml", "model": out / "model.toml"}
    paths |= {"plant": out / "plant.toml"} if loaded.plant_text else {}
    _refuse_existing(*paths.values(), force=force)
    _write(paths["model"], loaded.model.text)
    if loaded.plant_text:
        _write(paths["plant"], loaded.plant_text)
        loaded = loaded.varied(plant={"model": paths["plant"].name})
    _write(paths["scenario"], scenario_template(loaded.settings, loaded.model, paths["model"].name))
    if as_json:
        terminal.print_json({key: str(path) for key, path in paths.items()})
    else:
        terminal.print_facts(paths | _next_step(paths["scenario"]))


@commands.command()
def identify(
    simulator: Simulator = Argument(metavar="jsbsim", case_sensitive=False),
    aircraft: str = Argument(metavar="AIRCRAFT", help="A JSBSim aircraft's name."),
    out: Path | None = option("FILE", "The model file. Default: AIRCRAFT.toml."),
    speed: str | None = option("TEXT", "True airspeed, in m/s, ft/s or kt. Default: a cruise."),
    altitude: str | None = option("TEXT", "In m or ft. Default: 15000 ft, or else 5000 ft."),
    max_alpha: str = option("TEXT", "Fit up to here. The scenario starts 5 deg below.", "40 deg"),
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a simulator's aircraft, and write a scenario that flies it.

    \b
    Example:
      hil identify jsbsim F4N --speed "500 ft/s" && hil run F4N-scenario.toml
    """
    from hil.identify.aircraft import Aircraft
    from hil.identify.files import model_text, scenario_text
    from hil.identify.fit import fit_aircraft
    from hil.reports import terminal
    from hil.reports.figures import save_png
    from hil.reports.fit_plots import fit_figure
    from hil.scenario.loading import build_scenario
    from plant_sim.files.text import parse_toml
    from plant_sim.files.units import DEGREE, to_si

    def in_si(name: str, text: str | None, like: str) -> float | None:
        with located(name):
            return None if text is None else to_si(text, like)

    condition = in_si("--speed", speed, "m/s"), in_si("--altitude", altitude, "m")
    if condition[0] is not None and condition[0] <= 0:
        raise InputError("--speed: it must be above 0")
    with terminal.status(f"trimming and sampling {aircraft}"):
        flown = Aircraft(aircraft, *condition)
        out = out or Path(f"{flown.name}.toml")
        paths = {"model": out, "scenario": out.parent / f"{out.stem}-scenario.toml"}
        _refuse_existing(*paths.values(), force=force)
        fit = fit_aircraft(flown, in_si("--max-alpha", max_alpha, "rad") or 0.0)
        texts = {"model": model_text(fit), "scenario": scenario_text(fit, f"./{out.name}")}
        with located(f"the fit of {flown.name} gives no law; try another --speed or --max-alpha"):
            table, name = parse_toml(texts["scenario"]), flown.name
            build_scenario(name, name, table, {}, model_text=texts["model"]).controller()
    for key, path in paths.items():
        _write(path, texts[key])
    paths["plot"] = out.parent / f"{out.stem}-fit.png"
    save_png(fit_figure(fit), paths["plot"])

    trim = {"alpha": float(flown.trim[0]), "elevator": float(flown.trim[3])}
    errors = dict(zip(("alpha", "q"), fit.held_out_rms.tolist(), strict=True))
    if (share := float((fit.held_out_rms / fit.held_out_rates.std(axis=0)).max())) > 0.25:
        terminal.warn(f"a cubic misses {share:.0%} of how the rates vary; lower --max-alpha")
    if as_json:
        where = {"speed_m_s": flown.speed_m_s, "altitude_m": flown.altitude_m}
        report = {"aircraft": flown.name, **where, "trim": trim, "held_out_rms": errors}
        terminal.print_json(report | {key: str(path) for key, path in paths.items()})
        return
    terminal.print_title(f"{flown.name} at {flown.speed_m_s:.0f} m/s and {flown.altitude_m:.0f} m")
    facts: dict[str, object] = {
        "trim": f"alpha {trim['alpha'] / DEGREE:.2f} deg, elevator {trim['elevator']:.3f}",
        "held-out RMS": "alpha' {:.2g} deg/s, q' {:.2g} deg/s²".format(*fit.held_out_rms / DEGREE),
    }
    terminal.print_facts(facts | paths | _next_step(paths["scenario"]))


def _refuse_existing(*paths: Path, force: bool) -> None:
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists already; choose another --out, or pass --force")


def _write(path: Path, text: str) -> None:
    with new_file(path, "w") as file:
        file.write(text)


def _next_step(scenario: Path) -> dict[str, str]:
    return {"next": shlex.join(["hil", "run", str(scenario)])}
