"""The fracocp command. Numerical libraries are imported inside the commands, so that help is quick."""

import contextlib
import gc
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracocp.scenarios.examples import bundled_examples, title_of
from fracocp.scenarios.versions import RESULT_FORMAT

if TYPE_CHECKING:
    from fracocp.scenarios.files import Scenario
    from fracocp.scenarios.output import Presentable

BAD_INPUT, UNTRUSTED, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    help="Optimal control and policy design for epidemic models with memory.",
    epilog="Exit status: 0 done; 2 bad input; 3 some answer cannot be trusted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, a result.json, or a bundled example's name.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override or add an entry, as in model.order=0.8."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, and write files only with --out.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default one a core.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, a point or a comma.")]
Separator = Annotated[str | None, typer.Option(metavar="MARK", help="The character between cells, or tab.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as utf-8 or cp1252.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"fracocp {metadata.version('fracocp')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        from fracocp.dynamics.plotting import printable
        from fracocp.dynamics.validation import InputError

        try:
            yield
        except InputError as error:
            print(printable(str(error)), file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        print("The machine ran out of memory. Take fewer steps, or loosen the tolerance.", file=sys.stderr)
        raise typer.Exit(UNTRUSTED) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def _pairs(option: str, given: list[str] | None, example: str) -> dict[str, str]:
    from fracocp.dynamics.validation import InputError

    for text in given or ():
        if "=" not in text:
            raise InputError(option, f'is "{text}", which has no =. Write it as in {option} {example}.')
    return {key.strip(): value for key, value in (text.split("=", 1) for text in given or ())}


def _load(source: str, settings: list[str] | None) -> "Scenario":
    from fracocp.scenarios.files import load, toml_value

    return load(source, {key: toml_value(text) for key, text in _pairs("--set", settings, "model.order=0.8").items()})


def _print(plain: str, as_json: bool, **entries: Any) -> None:
    print(json.dumps({"format": RESULT_FORMAT, **entries}) if as_json else plain)


def _deliver(
    work: Callable[[Any], "Presentable"],
    out: Path | None,
    as_json: bool,
    workers: int | None = 1,
    written: bool = False,
) -> None:
    """Do the work, print its result, and write the files unless the work has `written` them."""
    from fracocp.scenarios.output import check_room, drawing_on, progress_bar, show, shown

    if out:
        check_room(out)
    with progress_bar() as progress, contextlib.redirect_stdout(sys.stderr):  # solvers print, and JSON must stay clean
        result = work(progress)
    try:
        if as_json:
            sys.stdout.writelines(result.json_chunks())
            print(flush=True)
            sys.stderr.writelines(f"! {shown(alert)}\n" for alert in result.alerts())
        else:
            show(result.page)
    finally:
        if out:
            with drawing_on(workers):
                report = out / "report.html" if written else result.write(out)
            print(shown(f"Report: {report}"), file=sys.stderr if as_json else sys.stdout)
    raise typer.Exit(0 if result.trusted else UNTRUSTED)


@app.command()
def run(
    source: Source,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    compare_solvers: Annotated[bool, typer.Option("--compare-solvers", help="Run all the methods.")] = False,
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
) -> None:
    """Fit, simulate or optimise every policy, compare them, and write the results (by default to results/NAME)."""
    with _plain_errors():
        from fracocp.scenarios.results import run as run_scenario

        scenario = _load(source, [*(settings or ()), *(["solver.compare=true"] if compare_solvers else [])])
        folder = out or (None if as_json else Path("results", scenario.name))
        study = scenario.compiled.file.study is not None  # which stores its runs as it goes
        options: dict[str, Any] = {"out": folder if study else None, "workers": workers, "scheduler": scheduler}
        _deliver(lambda progress: run_scenario(scenario, progress=progress, **options), folder, as_json, workers, study)


@app.command()
def analyse(
    source: Source,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="A constant policy; by default controls are zero.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """R0, equilibria, stability and sensitivity. With --out, a report and figures too."""
    with _plain_errors():
        from fracocp.scenarios.results import analyse as analyse_scenario

        scenario = _load(source, settings)
        _deliver(
            lambda progress: analyse_scenario(scenario, policy, workers=workers, progress=progress),
            out,
            as_json,
            workers,
        )


@app.command()
def compare(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="CSV, TSV or xlsx.")],
    willingness_to_pay: Annotated[float | None, typer.Option(help="For a unit of effect.")] = None,
    comparator: Annotated[str | None, typer.Option(metavar="NAME", help="By default the cheapest.")] = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Cost-effectiveness of a table with the columns strategy, cost and effect."""
    with _plain_errors():
        from fracocp.scenarios.reading import ReadOptions
        from fracocp.scenarios.results import compared

        _deliver(
            lambda _: compared(table, ReadOptions(encoding, separator, sheet, decimal), comparator, willingness_to_pay),
            out,
            as_json,
        )


@app.command()
def data(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV or xlsx.")],
    value: Annotated[
        str, typer.Option(metavar="COLUMN", help="The column of counts, or their row if times run across.")
    ],
    where: Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows.")] = None,
    time: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="The times; twice for year and week.")
    ] = None,
    calendar: Annotated[
        str | None, typer.Option(metavar="iso|mmwr|month", help="What week or month numbers are.")
    ] = None,
    dates: Annotated[str | None, typer.Option(metavar="day-first|month-first", help="How to read 01/02/2024.")] = None,
    dated_at: Annotated[
        str | None, typer.Option(metavar="start|end", help="Which day of a period its date is.")
    ] = None,
    repeats: Annotated[str | None, typer.Option(metavar="sum", help="Add up several rows for one period.")] = None,
    difference: Annotated[bool, typer.Option("--difference", help="Turn running totals into counts.")] = False,
    missing: Annotated[list[str] | None, typer.Option(metavar="MARK", help="A further mark for missing.")] = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show how a surveillance file is read."""
    with _plain_errors():
        from fracocp.scenarios.results import read_data

        options = {
            "time": time,
            "calendar": calendar,
            "dates": dates,
            "repeats": repeats,
            "difference": difference,
            "missing": missing,
            "decimal": decimal,
        }
        options |= {"separator": separator, "encoding": encoding, "sheet": sheet, "dated_at": dated_at}
        _deliver(
            lambda _: read_data(file, value, where=_pairs("--where", where, "region=North"), **options), out, as_json
        )


@app.command()
def convert(
    file: Annotated[Path, typer.Argument(metavar="MODEL.xml", help="SBML, level 2 or 3.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Print an SBML model as a scenario to edit."""
    with _plain_errors():
        from fracocp.scenarios.reading import naming, read_bytes
        from fracocp.scenarios.sbml import MAX_SBML_BYTES, scenario_text, translated

        with naming(str(file)):
            text = scenario_text(translated(read_bytes(file, MAX_SBML_BYTES)))
        _print(text.rstrip(), as_json, text=text)


@app.command()
def optimality(
    source: Source,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="By default the first optimal one.")] = None,
    settings: Settings = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX in place of text.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print both in one JSON document.")] = False,
) -> None:
    """Print the Hamiltonian, the costate equations and the control laws."""
    with _plain_errors():
        from fracocp.dynamics.validation import one_of
        from fracocp.ocp.adjoint import optimality_system
        from fracocp.scenarios.reading import naming

        scenario = _load(source, settings)
        with naming(source):
            posed = {
                name: trial.posed for name in scenario.policies if (trial := scenario.compiled.trial(name)).optimises
            }
            problem = (
                posed[one_of("--policy", policy, posed, "an optimal policy")]
                if policy
                else next(iter(posed.values()), scenario.problem)
            )
            system = optimality_system(problem)
        _print(system.latex if latex else system.text, as_json, text=system.text, latex=system.latex)


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """List the bundled scenarios, or print one to copy and edit."""
    bundled = bundled_examples()
    if name is None:
        titles = {key: title_of(path) for key, path in bundled.items()}
        width = max(map(len, bundled))
        lines = "\n".join(f"{key:{width}}  {title}" for key, title in titles.items())
        _print(lines, as_json, examples=titles)
        return
    with _plain_errors():
        from fracocp.dynamics.validation import one_of

        text = bundled[one_of("NAME", name.lower(), bundled, "a bundled example")].read_text(encoding="utf-8")
        _print(text.rstrip(), as_json, name=name.lower(), text=text)


@app.command()
def schema() -> None:
    """Print the scenario file's JSON Schema, for an editor."""
    from fracocp.scenarios.schema import ScenarioFile

    document = {"$schema": "https://json-schema.org/draft/2020-12/schema", **ScenarioFile.model_json_schema()}
    print(json.dumps(document, indent=1).replace('"oneOf"', '"anyOf"'))  # steps may also be read as a series


def main() -> None:
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # the matrices are small, and idle threads slow them
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would write a file or a pipe in a code page that has no Greek letters.
            chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(errors="backslashreplace", encoding=None if chosen else "utf-8")
    gc.set_threshold(100_000)  # loading the libraries makes very many objects, and hardly any garbage
    try:
        app(prog_name="fracocp")
    finally:
        gc.freeze()  # nor need they be searched on the way out
