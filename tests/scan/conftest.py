import pytest

import vivaxdyn as vd


@pytest.fixture(scope="session")
def sirs():
    """R0 is beta*(S + I + R)/gamma."""
    return vd.Model(
        states={"S": 0.99, "I": 0.01, "R": 0},
        parameters={"beta": 2, "days": 1, "gamma": "1/days", "zeta": 0.5},
        definitions={"incidence": "beta*S*I"},
        flows={"S -> I": "incidence", "I -> R": "gamma*I", "R -> S": "zeta*R"},
        epidemic={"infected": ["I"]},
    )
