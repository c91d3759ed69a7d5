"""The country of tests/reference/country.toml. Its ages and contacts are Kenya's, and lie in ../shared/data."""

import tomllib
from typing import Any

import numpy as np
from measuring import REFERENCE

import fracocp

DATA = REFERENCE.parents[2] / "shared" / "data"
FILE = REFERENCE / "country.toml"
GIVEN = tomllib.loads(FILE.read_text())["model"]["parameters"]
FILES = {name: DATA / one["file"].removeprefix("../data/") for name, one in GIVEN.items() if "file" in str(one)}
SUPPLY = [(0, 28, 5e4), (28, 84, 1.5e5), (84, 182, 3e5)]


def load(overrides: dict[str, Any] | None = None) -> fracocp.scenarios.Scenario:
    places = {f"model.parameters.{name}.file": str(path) for name, path in FILES.items()}
    return fracocp.load(FILE, places | (overrides or {}))


def tables() -> tuple[np.ndarray, ...]:
    """The population, all contacts, those at home, and the shares of cases that are severe and fatal."""
    years = np.loadtxt(FILES["N"], delimiter=",", skiprows=1, usecols=1)
    matrices = (np.loadtxt(FILES[name], delimiter=",") for name in ("contacts", "home"))
    shares = (np.array(GIVEN[name]["values"]) for name in ("severe", "fatal"))
    return np.bincount((np.arange(len(years)) // 5).clip(0, 15), years), *matrices, *shares


def in_regions(count: int) -> dict[str, Any]:
    """Overrides that split the country into regions of different sizes, which all visit one another."""
    random = np.random.default_rng(0)
    visits = 0.9 * np.eye(count) + 0.1 * random.dirichlet(np.ones(count), count)
    return {
        "model.strata.region": [f"r{k}" for k in range(count)],
        "model.parameters.N": {
            "over": ["age", "region"],
            "values": np.outer(tables()[0], random.dirichlet(np.full(count, 5))),
        },
        "model.parameters.visits": {"over": ["region", "region"], "values": visits},
        "model.parameters.seed": {"over": "region", "values": 2e-4 * random.random(count)},
        "model.definitions.force": "beta*mix(visits, (1 - distancing)*mix(contacts, I/N) + distancing*mix(home, I/N))",
        "model.flows.vaccination.rate": "0.9*doses/sum(N, region)",
        "model.initial": {"S": "(1 - 2*seed)*N", "E": "seed*N", "I": "seed*N", "H": 0, "R": 0},
        "constraints.uptake.integral": "doses <= 0.9*sum(N, region)",
        "policies": {"pro_rata": {"doses": "supply*sum(N, region)/sum(N)", "distancing": 0.3}},
        "outcomes.cases.total": "sum(infection, region)",
    }
