"""SBML models of our own, one for each construct, against libRoadRunner."""

import json
import sys
from pathlib import Path

import libsbml
import numpy as np
import pytest
from known import DATA, needs_data

import fracocp
from fracocp.dynamics import InputError

TIMES = [2.5, 5.5, 9.5, 12]


def math(text):
    found = libsbml.parseL3Formula(str(text))
    assert found is not None, libsbml.getLastParseL3Error()
    return found


def made(element, **entries):
    for key, value in entries.items():
        getattr(element, "set" + key[0].upper() + key[1:])(value)
    return element


class Sbml:
    """An SIR model in a compartment of size 2, to which a test adds."""

    def __init__(self, level=3, version=2):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = made(self.document.createModel(), id="own")
        self.compartment("town", 2).parameter("beta", 0.6).parameter("gamma", 0.2)
        self.species("S", 0.9).species("I", 0.1).species("R", 0)
        self.reaction("infection", {"S": 1, "I": 1}, {"I": 2}, "town*beta*S*I")
        self.reaction("recovery", {"I": 1}, {"R": 1}, "gamma*I*town")

    def compartment(self, name, size):
        made(self.model.createCompartment(), id=name, size=size, constant=False, spatialDimensions=3)
        return self

    def parameter(self, name, value=None):
        made(self.model.createParameter(), id=name, constant=False, **({} if value is None else {"value": value}))
        return self

    def species(self, name, value, given="initialConcentration", **more):
        usual = {"compartment": "town", "hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
        made(self.model.createSpecies(), id=name, **{given: value}, **usual | more)
        return self

    def reaction(self, name, reactants, products, law, local=None, **more):
        reaction = made(self.model.createReaction(), id=name, **{"reversible": False, "fast": False} | more)
        for create, side in ((reaction.createReactant, reactants), (reaction.createProduct, products)):
            for species, count in side.items():
                reference = made(create(), species=species, constant=True)
                if not isinstance(count, str):
                    reference.setStoichiometry(count)
                elif self.document.getLevel() == 2:
                    reference.createStoichiometryMath().setMath(math(count))
                else:
                    made(reference, id=f"{name}_{species}", constant=True)
                    self.initially(f"{name}_{species}", count)
        law = made(reaction.createKineticLaw(), math=math(law))
        for key, value in (local or {}).items():
            create = law.createParameter if self.document.getLevel() == 2 else law.createLocalParameter
            made(create(), id=key, value=value)
        return self

    def rule(self, name, formula):
        made(self.model.createAssignmentRule(), variable=name, math=math(formula))
        return self

    def rate(self, name, formula):
        made(self.model.createRateRule(), variable=name, math=math(formula))
        return self

    def initially(self, name, formula):
        made(self.model.createInitialAssignment(), symbol=name, math=math(formula))
        return self

    def function(self, name, formula):
        made(self.model.createFunctionDefinition(), id=name, math=math(formula))
        return self

    def event(self, trigger, delay=None, priority=None, initially=True, early=True, **values):
        event = made(self.model.createEvent(), id=f"event{self.model.getNumEvents()}", useValuesFromTriggerTime=early)
        made(event.createTrigger(), math=math(trigger), initialValue=initially, persistent=True)
        for create, formula in ((event.createDelay, delay), (event.createPriority, priority)):
            if formula is not None:
                create().setMath(math(formula))
        for name, formula in values.items():
            made(event.createEventAssignment(), variable=name, math=math(formula))
        return self

    def counter(self, formula):
        return self.parameter("z", 0).rate("z", formula)

    def converted(self, factor):
        self.parameter("factor", factor).model.setConversionFactor("factor")
        return self

    def saved(self, path="own.xml"):
        Path(path).write_text(libsbml.writeSBMLToString(self.document), encoding="utf-8")
        return path


def scenario(**model):
    return {"model": model, "time": {"horizon": 12, "report": TIMES}, "solver": {"tolerance": 1e-9}}


def ours(entries, names):
    """Each quantity's integral, so that a definition is compared as well as a state."""
    outcomes = {f"{kind} {name}": {kind: name} for name in names for kind in ("final", "integral")}
    found = fracocp.run(fracocp.load(entries | {"outcomes": outcomes}), workers=1).policies["baseline"]
    assert found.status == "simulated"
    return list(found.outcomes.values())


def theirs(own, names, **changes):
    roadrunner = pytest.importorskip("roadrunner")
    for k, name in enumerate(names):
        own.parameter(f"integral{k}", 0).rate(f"integral{k}", name).parameter(f"final{k}").rule(f"final{k}", name)
    for name, value in changes.items():
        own.model.getParameter(name).setValue(value)
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(own.document))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    runner.integrator.maximum_time_step = 0.01
    return runner.simulate(0, 12, 1201, [f"{kind}{k}" for k in range(len(names)) for kind in ("final", "integral")])[-1]


FUNCTIONS = (
    "root(3, I) + log(2, 1 + S) + log10(1 + I) + ln(2 + I) + factorial(3)*sec(I) + csc(1 + I) + cot(1 + I) + sech(I)"
    " + arcsinh(-I) + arccosh(2 + I) + arctanh(I/2) + arcsec(2 + I) + arccoth(2 + I) + exponentiale^-I + pi + 2^I^2"
    " + abs(S - I) + min(S, I, 0.3) + max(S, I) + floor(time/5) + ceil(time/7) + rem(time - 6, 4) + quotient(time, 5)"
)
CONSTRUCTS = {
    "plain": lambda m: m,
    "stoichiometry": lambda m: m.reaction("twins", {"R": 1}, {"S": 2.5, "I": 0.5}, "0.1*R"),
    "stoichiometry by formula": lambda m: m.reaction("twins", {"R": 1}, {"S": "3*gamma"}, "0.1*R"),
    "local parameters": lambda m: m.reaction("waning", {"R": 1}, {"S": 1}, "beta*gamma*R", {"beta": 0.3}),
    "amounts": lambda m: (
        m.species("z", 3, "initialAmount", hasOnlySubstanceUnits=True)
        .species("y", 3, "initialAmount")
        .species("x", 3, hasOnlySubstanceUnits=True)
        .reaction("move", {"z": 1, "x": 1}, {"y": 1, "S": 1}, "0.01*z*y*x")
    ),
    "two compartments": lambda m: (
        m.compartment("ward", 0.5).species("z", 0, compartment="ward").reaction("move", {"I": 1}, {"z": 1}, "0.1*I")
    ),
    "a growing compartment": lambda m: m.rate("town", "0.1*town").species("z", 1, boundaryCondition=True),
    "a compartment by rule": lambda m: m.rule("town", "2 + sin(time)").initially("S", "1 - I"),
    "boundary and constant": lambda m: (
        m.species("z", 2, boundaryCondition=True, constant=True)
        .species("y", 1, boundaryCondition=True)
        .rate("y", "-0.2*y")
        .reaction("import", {"z": 1, "y": 1}, {"I": 1}, "0.01*z*y")
    ),
    "functions": lambda m: (
        m.function("sat", "lambda(S, k, S/(k + S))")
        .function("twice", "lambda(I, sat(I, 2*I + 1))")
        .counter("twice(S) - sat(I, gamma)")
    ),
    "initial assignments": lambda m: (
        m.parameter("N")
        .rule("N", "S + I + R + time")
        .parameter("z")
        .initially("z", "2*N")
        .initially("S", "8*I + gamma")
    ),
    "rules": lambda m: m.rule("beta", "0.5 + 0.2*cos(time)*S").species("z", 0).rule("z", "I + R").rate("gamma", "I/20"),
    "a reaction's rate": lambda m: m.counter("infection - 2*recovery"),
    "piecewise": lambda m: m.rule("beta", "piecewise(0.2, time < 3, 0.9, time <= 7 && gamma != 1, 0.1)"),
    "piecewise beside a pole": lambda m: m.counter("piecewise(ln(time - 4) + 1/(time - 4), time > 5, 1)"),
    "piecewise of a state": lambda m: m.rule("gamma", "piecewise(0.2 + I - 0.15, I > 0.15, 0.2)"),
    "logic": lambda m: m.counter("piecewise(1, xor(time > 2, time > 5, time > 9) || !(time < 11), -2)"),
    "mathematics": lambda m: m.counter(FUNCTIONS),
    "events": lambda m: m.event("time > 6", beta=0.9, gamma=0.1).event("3 <= time", beta=0.2),
    "events that build on each other": lambda m: m.event("time > 6", beta="2*beta + gamma").event(
        "time >= 3", beta="beta/3", gamma="beta*time/10"
    ),
    "a window and a condition": lambda m: (
        m.parameter("on", 0)
        .event("(time >= 2 && time < 4) || time > 8", beta="beta/2")
        .event("time > 5 && on == 1", beta=0)
    ),
    "events at the start": lambda m: (
        m.event("time >= 0", gamma=0.9).event("time >= 0", initially=False, beta=0.3).event("time > -1", beta=2)
    ),
    "a delayed event": lambda m: m.event("time > 2", delay=4, gamma="beta/2").event("time/2 > 2", beta=0.3),
    "a delayed event that reads late": lambda m: m.event("time > 2", delay=4, early=False, gamma="beta/2").event(
        "time - 1 > 3", beta=0.3
    ),
    "priorities": lambda m: m.event("time > 3", priority=1, beta=0.1).event("time > 3", priority=2, beta=0.9),
    "a conversion factor": lambda m: m.converted(0.5),
    "reserved names": lambda m: m.parameter("t", 2).parameter("order", 3).counter("t*order*time"),
}
ONLY_LEVEL_3 = {"mathematics", "priorities", "a conversion factor", "events at the start"}


@pytest.mark.parametrize(
    ("construct", "level"),
    [*((name, (3, 2)) for name in CONSTRUCTS), *((name, (2, 4)) for name in CONSTRUCTS if name not in ONLY_LEVEL_3)],
)
def test_a_construct_agrees_with_libroadrunner(construct, level, tmp_path):
    own = CONSTRUCTS[construct](Sbml(*level))
    names = ["S", "I", "R", *(["z"] if own.model.getElementBySId("z") else [])]
    found = ours(scenario(file=str(own.saved(tmp_path / "own.xml"))), names)
    assert found == pytest.approx(list(theirs(own, names)), rel=2e-7)


@pytest.mark.parametrize("times", [(3, 7), (7, 3), (-1, 4), (5.5, 20)])
def test_the_times_of_events_can_be_changed_and_swapped(times, tmp_path):
    own = Sbml().parameter("a", 1).parameter("b", 2).event("time > a", beta=0.1).event("time >= b", beta=0.9)
    own.event("time > 5", beta=0.4).event("time > 6", beta=0.5)
    changes = dict(zip("ab", times, strict=True))
    found = ours(scenario(file=str(own.saved(tmp_path / "own.xml")), parameters=changes), ["I"])
    assert found == pytest.approx(list(theirs(own, ["I"], **changes)), rel=2e-7)


def test_a_delay_is_a_lag(tmp_path):
    path = Sbml().parameter("z", 1).rate("z", "-delay(z, 8)/8").saved(tmp_path / "own.xml")
    assert ours(scenario(file=str(path)), ["z"])[0] == pytest.approx(1 - 12 / 8 + (4 / 8) ** 2 / 2)


@pytest.mark.parametrize("construct", ["stoichiometry", "a growing compartment", "events that build on each other"])
def test_a_converted_model_gives_the_same(fracocp, construct):
    CONSTRUCTS[construct](Sbml()).saved()
    Path("text.toml").write_text(fracocp("convert", "own.xml").stdout, encoding="utf-8")
    Path("file.toml").write_text('[model]\nfile = "own.xml"\n[time]\nhorizon = 100', encoding="utf-8")
    text, file = (json.loads(fracocp("run", name, "--json").stdout)["policies"] for name in ("text.toml", "file.toml"))
    assert text == file
    assert 'recovery = { from = "I' in Path("text.toml").read_text(encoding="utf-8")


def test_memory_a_control_and_a_study_need_the_file_only_once(tmp_path):
    path = Sbml().saved(tmp_path / "own.xml")
    more = {"order": 0.8, "infected": ["I"], "controls": {"gamma": {"lower": 0.2, "upper": 1}}}
    entries = scenario(file=str(path), **more) | {"objective": {"running": "I + gamma^2/10"}, "solver": {}}
    typed = fracocp.Model(
        order=0.8,
        equations={"S": "-0.6*S*I", "I": "0.6*S*I - gamma*I"},
        initial={"S": 0.9, "I": 0.1},
        controls={"gamma": fracocp.Control(0.2, 1)},
    )
    best = fracocp.solve(fracocp.Problem(typed, 12, running="I + gamma^2/10")).objective
    single = fracocp.run(fracocp.load(entries)).to_dict()
    study = fracocp.run(fracocp.load(entries, {"study.grid": {"model.order": [0.8]}}), workers=1).to_dict()
    path.unlink()
    again = fracocp.run(fracocp.load(study["scenario"]), workers=1).to_dict()["runs"][0]
    for one in (single, study["runs"][0], again, fracocp.run(fracocp.load(single["scenario"])).to_dict()):
        assert one["policies"]["optimal"]["objective"] == pytest.approx(best, rel=2e-6)


def test_overrides_reach_what_depends_on_them_and_replaced_events_are_named(tmp_path):
    own = Sbml().parameter("N").initially("N", "S + I").event("time > 3", beta=0.1).parameter("k").counter("k")
    entries = scenario(file=str(own.saved(tmp_path / "own.xml")), initial={"I": 5}, parameters={"beta": 0.3})
    with pytest.raises(InputError, match=r"model\.parameters\.k has no value"):
        fracocp.load(entries)
    loaded = fracocp.load(entries, {"model.parameters.k": 1, "outcomes.N.final": "N"})
    result = fracocp.run(loaded)
    assert result.policies["baseline"].outcomes["N"] == pytest.approx(5.9)
    assert "no longer do: event1" in " ".join(result.page.alerts)
    with pytest.raises(InputError, match='Did you mean "gamma"'):
        fracocp.load(entries, {"model.parameters.k": 1, "model.parameters.gama": 1})


def algebraic(own):
    own.parameter("z", 1).model.createAlgebraicRule().setMath(math("z - S"))
    return own


def called_off(own):
    own.event("time < 2", delay=3, initially=False, beta=0).model.getEvent(0).getTrigger().setPersistent(False)
    return own


def doubling(own):
    own.function("f0", "lambda(x, x + sin(x))")
    for k in range(1, 40):
        own.function(f"f{k}", f"lambda(x, f{k - 1}(f{k - 1}(x)))")
    return own.counter("f39(I)")


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (algebraic, "Rule 1 .* algebraic"),
        (lambda m: m.event("I > 0.2", beta=0), '"event1" has a trigger that depends on "I"'),
        (lambda m: m.event("time > 2", S=0), '"event1" sets "S"'),
        (lambda m: m.event("time > 2", town=1), '"event1" sets "town"'),
        (lambda m: m.event("time > 2", beta="I"), 'a value that depends on "I"'),
        (lambda m: m.event("sin(time) > 0.5", beta=0), "no plain comparison"),
        (lambda m: m.event("time > gamma", gamma="gamma + 7"), 'depends on "gamma"'),
        (lambda m: m.reaction("quick", {"R": 1}, {"S": 1}, "R", fast=True), '"quick" is marked as fast'),
        (lambda m: m.rule("S", "1 - I"), '"infection" changes "S"'),
        (lambda m: m.counter("nothing"), 'uses "nothing"'),
        (lambda m: m.function("f", "lambda(x, f(x))").counter("f(I)"), "defined by itself"),
        (lambda m: m.rule("beta", "gamma").rule("gamma", "beta"), "defined by itself|cycle"),
        (called_off, "called off during its delay"),
        (doubling, "once it is written out"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(build, words, tmp_path):
    with pytest.raises(InputError, match=words):
        fracocp.load(scenario(file=str(build(Sbml(3, 1)).saved(tmp_path / "own.xml"))))


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" '


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]><sbml'), "DOCTYPE"),
        (lambda text: text.replace("<sbml ", "<sbml " + COMP), 'package "comp"'),
        (lambda text: text.replace("<listOfSpecies>", "<listOfMagic/><listOfSpecies>"), "not valid SBML"),
        (lambda text: text.replace("<times/>", "<times/>" + "<apply><sin/>" * 999, 1), "nests more than"),
        (lambda text: text[:900], "not valid XML"),
        (lambda text: "<html/>", "is not SBML"),
        (lambda text: text + " " * 20_000_000, "larger than the limit"),
    ],
)
def test_a_bad_file_is_named(fracocp, change, words):
    path = Path(Sbml().saved())
    path.write_text(change(path.read_text(encoding="utf-8")), encoding="utf-8")
    done = fracocp("convert", path)
    assert (done.exit_code, done.stderr[:7]) == (2, "own.xml")
    assert words in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "ISO-8859-1"])
def test_other_encodings(fracocp, encoding):
    own = Sbml()
    own.model.setName('Ndaïrou "2020"')
    path = Path(own.saved())
    clean = fracocp("convert", path).stdout
    path.write_text(path.read_text(encoding="utf-8").replace("UTF-8", encoding), encoding=encoding, newline="\r\n")
    assert fracocp("convert", path).stdout == clean
    assert r'title = "Ndaïrou \"2020\""' in clean


def test_without_libsbml_the_message_gives_the_command(fracocp, monkeypatch):
    Sbml().saved()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "pip install python-libsbml" in fracocp("convert", "own.xml").stderr


@needs_data
def test_r0_of_a_published_model():
    entries = scenario(file=str(DATA / "sbml" / "BIOMD0000000955.xml"))
    entries["model"]["infected"] = ["Infected", "Diagnosed", "Ailing", "Recognized", "Threatened"]
    found = fracocp.run(fracocp.load(entries, {"time.report": [1, 5], "solver.tolerance": 1e-6})).to_dict()
    # Giordano et al. (2020) give 2.38 at first, and 1.66 after day 4.
    assert np.round(found["policies"]["baseline"]["effective_number"], 2).tolist() == [2.38, 1.66]
