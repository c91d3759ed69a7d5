import numpy as np
import pytest
from known import aged, sir

from fracocp.ocp import Observations
from fracocp.ocp.fitting import estimation_problem

TIMES = np.arange(2.0, 30, 3)
SEEN = {
    "ill": Observations("I", TIMES, TIMES),
    "cases": Observations("incidence", TIMES, TIMES, kind="count", starts=TIMES - 2, reporting="gamma"),
}
RANGES = {"beta": (0.01, 2), "gamma": (0.1, 0.5), "I": (0.001, 0.1), "order": (0.5, 1)}
EASED = sir(0.8).replace(parameters={"day": 9.0}, definitions={"incidence": "beta*S*I*(1 - step(t - day)/2)"})
CASES = {
    "an order": (sir(0.8).replace(time_scale=3, initial={"S": "1 - beta/50"}), SEEN, RANGES),
    "order 1": (sir(), SEEN, RANGES),
    "a jump that moves": (EASED, SEEN, {"beta": (0.01, 2), "day": (5, 21)}),
    "groups": (
        aged(0.9, strata={"town": ["a", "b", "c"]}, parameters={"gamma[60+]": 0.2}),
        {"ill": Observations("sum(I, town)", TIMES, np.ones((len(TIMES), 3)))},
        {"gamma": (0.1, 0.5), "beta[a]": (0.01, 0.1), "I[0-19]": (1, 9), "order": (0.5, 1)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_slopes_are_those_of_differences(name):
    search = estimation_problem(*CASES[name], "squares", {})
    count = len(search.ranges)
    shares = np.append(np.full(count - 1, 0.6), 1.0 if name == "order 1" else 0.6)
    slopes = search.slopes(shares, search.path(shares), list(range(count)))
    for k, step in enumerate(1e-4 * np.eye(count)):
        here, near, far = (search.means(search.path(shares - times * step)) for times in range(3))
        expected = (3 * here - 4 * near + far) / 2e-4
        assert slopes[:, k] == pytest.approx(expected, abs=3e-5 * np.abs(expected).max())
