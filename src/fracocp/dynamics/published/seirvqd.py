"""Measles with vaccination and quarantine: Fahimi, Nouri and Torkzadeh (2024), Table 1."""

from fracocp.dynamics.models import Model

MODEL = Model(
    parameters={
        "alpha": 0.09,
        "beta1": 0.025,
        "beta2": 0.1,
        "delta": 0.02,
        "mu": 0.0003,
        "nu": 0.02,
        "eta": 0.05,
        "epsilon": 0.03,
        "k": 8,
        "rho": 0.6,
        "Omega": 397338,
        "q": 0.02,
        "p": 0.175,
        "lambda": 0.8,
        "gamma1": 0.5,
        "gamma2": 12,
    },
    equations={
        "S": "(1 - q)*Omega + delta*R + epsilon*Q - (p + rho + mu + alpha*I)*S",
        "E": "eta*V + alpha*I*S - (beta1 + beta2 + mu)*E",
        "I": "beta1*E - (nu + gamma1 + mu + lambda)*I",
        "R": "(1 - rho)*gamma2*Q + gamma1*I - (delta + mu)*R",
        "V": "q*Omega + p*S - (mu + eta)*V",
        "Q": "lambda*I + beta2*E - (epsilon + k*rho + mu + (1 - rho)*gamma2)*Q",
        "D": "k*rho*Q",
    },
    initial={"S": 100, "E": 9000, "I": 1000, "R": 600, "V": 100, "Q": 800, "D": 0},
    infected=("E", "I"),
    labels={
        "S": "Susceptible",
        "E": "Exposed",
        "I": "Infectious",
        "R": "Recovered",
        "V": "Vaccinated",
        "Q": "Quarantined",
        "D": "Dead",
    },
    units=dict.fromkeys("SEIRVQD", "10,000 people"),
)
