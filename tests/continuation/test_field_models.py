"""Forms from the literature that are apt to give a false point, a false attractor or a warning that cries wolf."""

import numpy as np
import pytest
from builders import branches, model, places, reasons, samples
from pytest import approx

import vivaxdyn as vd

INFECTED = {"epidemic": {"infected": ["I"]}}


def positive(**initial):
    return {name: {"initial": value, "range": [0, "inf"]} for name, value in initial.items()}


def kinds(diagram):
    return {attractor.kind for attractor in diagram.audit.attractors}


@pytest.mark.parametrize("power", [0.8, 0.97, 0.999])
def test_a_power_of_the_infected_below_one_has_no_threshold(power):
    rates = {"S": f"0.02*(1 - S) - p*S*I^{power}", "I": f"p*S*I^{power} - 1.02*I"}
    diagram = vd.bifurcate(model(rates, {"p": 2}, **INFECTED), {"p": (0, 5)}, at={"p": 0.01})
    assert (diagram.points, diagram.warnings) == ((), ())
    assert [sample.stable for sample in diagram.samples if not sample.state["I"]] == [False]


def test_a_square_root_of_the_prey():
    """Ajraldi, Pittavino and Venturino 2011. The loop runs through the origin and through (1, 0)."""
    rates = {"x": "x*(1 - x) - sqrt(x)*y", "y": "sqrt(x)*y - p*y"}
    diagram = vd.bifurcate(model(rates, {"p": 0.7}, positive(x=0.5, y=0.3)), {"p": (0.3, 1.2)})
    assert places(diagram, "hopf") + places(diagram, "branch-point") == approx([3**-0.5, 1])
    assert ([point.kind for point in diagram.points if point.max], diagram.warnings) == (["heteroclinic"], ())


def test_no_equilibrium_lies_on_a_pole():
    """Gross, D'Lima and Blasius 2006. The rates divide by the share that is susceptible."""
    rates = {
        "i": "p*si - 0.002*i",
        "ii": "p*si*(si/(1 - i) + 1) - 0.004*ii",
        "ss": "0.602*si - 2*p*si*ss/(1 - i)",
    }
    states = {name: {"initial": x, "range": [0, top]} for name, x, top in (("i", 0.9, 1), ("ii", 7, 10), ("ss", 2, 10))}
    built = model(rates, {"p": 0.008}, states, definitions={"si": "10 - ii - ss"})
    for branch in vd.bifurcate(built, {"p": (0, 0.012)}, cycles=False, audit=False).branches:
        (i, ii, ss), p = branch.states.values(), branch.parameters["p"]
        assert (10 - ii - ss) * (0.602 - 2 * p * ss / (1 - i)) == approx(0, abs=1e-4)


def test_recovery_under_superinfection_has_its_limit():
    """Dietz, Molineaux and Thomas 1974: h/(exp(h/r) - 1) tends to r, so the threshold is 0.1*p = r."""
    definitions = {"h": "0.1*(1 - exp(-p*I))"}
    rates = {"I": "h*(1 - I) - h/(exp(h/0.005) - 1)*I"}
    diagram = vd.bifurcate(model(rates, {"p": 0.2}, definitions=definitions, **INFECTED), {"p": (0, 0.3)})
    assert (places(diagram, "branch-point"), diagram.warnings) == (approx([0.05]), ())
    assert not all(branch.states["I"].any() for branch in diagram.branches)


def test_sterile_males_leave_no_false_fold_and_a_small_basin_is_no_dispute():
    rates = {
        "A": "10*F*(1 - A/3e4) - 0.13*A",
        "M": "0.04*A - 0.14*M",
        "F": "0.04*A*M/(M + Z) - 0.1*F",
        "Z": "p - 0.14*Z",
    }
    diagram = vd.bifurcate(model(rates, {"p": 1e3}, positive(A=2e4, M=5e3, F=1e4, Z=1)), {"p": (0, 15000)})
    # Z = M*(400/13*(1 - A/3e4) - 1) with M = 2*A/7, which is largest at half of its zero.
    assert (places(diagram, "fold"), diagram.warnings) == (approx([300 * (400 / 13 - 1) ** 2 * 13 / 400]), ())


def test_a_weakly_damped_focus_is_no_cycle():
    """Dulac's function 1/(P*X) rules out any."""
    rates = {"P": "p*P*(1 - P/1e9) - 1e-3*P*X", "X": "0.1 + X*P/(P + 1e3) - 0.1*X"}
    diagram = vd.bifurcate(model(rates, {"p": 30}, positive(P=1, X=1)), {"p": (20, 60)})
    assert ("cycle" in kinds(diagram), diagram.warnings) == (False, ())


def test_a_predator_invades_a_long_cycle_at_a_branch_point():
    """Martin and Ruan 2001. There the predator's mean growth over the prey's cycle is zero."""
    rates = {"x": "x*(2*(1 - x(t - p)/40) - y/(x + 10)) - 3", "y": "y*(6*x/(x + 10) - 2)"}
    diagram = vd.bifurcate(model(rates, {"p": 0.5}, positive(x=6, y=15)), {"p": (0, 3)}, audit=False)
    (point,) = (point for point in diagram.points if point.period and not point.max["y"])
    cycles = diagram.branches[point.branch]
    prey = cycles.profiles["x"][list(cycles.period).index(point.period)]
    assert (point.kind, np.mean(6 * prey / (prey + 10))) == ("branch-point", approx(2, rel=1e-4))


def test_two_conservation_laws_make_no_fold_beside_a_homoclinic_orbit():
    """Hethcote, Lewis and van den Driessche 1989."""
    rates = {"S": "I(t - 3) - p*I^2*S", "I": "p*I^2*S - I", "R": "I - I(t - 3)"}
    built = model(rates, {"p": 30}, {"S": 0.2, "I": 0.2, "R": 0.6}, **INFECTED)
    diagram = vd.bifurcate(built, {"p": (1, 80)}, audit=False)
    assert [point.kind for point in diagram.points] == ["fold", "hopf", "homoclinic"]
    assert branches(diagram, "cycle")[0].stable.all()


def test_a_thin_bistable_lens_between_two_changes_of_direction():
    rates = {"S": "0.2 - p*S*I - 0.5*S", "V": "0.3*S - q*V*I - 0.2*V + 4*I", "I": "p*S*I + q*V*I - 4.2*I"}
    built = model(rates, {"p": 1, "q": 6}, {"S": 0.4, "V": 0.5, "I": 0.1}, **INFECTED)
    diagram = vd.bifurcate(built, {"p": (0, 12), "q": (0, 10)}, at={"p": 2.3})
    infected = np.linspace(0, 0.1, 10**5)
    susceptible = 0.2 / (0.5 + 2.3 * infected)
    fold = ((4.2 - 2.3 * susceptible) / (1 - susceptible - infected)).min()
    assert [sample.parameters["q"] for sample in samples(diagram, "fold")] == approx([fold], rel=1e-9)
    assert "bistable" in {probe.regime for probe in diagram.regions}


def test_a_node_on_another_face_does_not_make_a_region_oscillate():
    """Beyond the fold at p = 0.5 only equilibria with y = 0 are left, and their Jacobian is triangular."""
    rates = {"x": "(x + 0.02)*(0.98 - x) - x*y/(0.5*y + x) - 0.098", "y": "q*y*(p - y(t - 0.78125)/x(t - 0.78125))"}
    built = model(rates, {"p": 0.4, "q": 0.54}, positive(x=0.4, y=0.16))
    diagram = vd.bifurcate(built, {"p": (0.4, 0.6), "q": (0.4, 0.7)}, cycles=False, audit=False)
    assert {probe.regime for probe in diagram.regions if probe.parameters["p"] > 0.5} == {"unstable"}


@pytest.mark.slow
def test_a_lopsided_homoclinic_curve_reaches_its_bogdanov_takens_point():
    """Zhu, Campbell and Wolkowicz 2002. That point is at K = 2, with d at the response's peak."""
    rates = {"x": "x*(1 - x/K) - x*y/(x^2 + x/2 + 1)", "y": "y*(x/(x^2 + x/2 + 1) - d)"}
    built = model(rates, {"K": 3, "d": 0.3}, positive(x=1, y=1))
    (curve,) = branches(vd.bifurcate(built, {"K": (0.2, 7), "d": (0.2, 0.42)}), "homoclinic")
    assert reasons(curve) == ["bogdanov-takens", "parameter-range"]
    assert (curve.parameters["K"].min(), curve.parameters["d"].max()) == approx((2, 0.4), abs=0.12)


@pytest.mark.slow
def test_birth_pulses_on_a_damped_spiral_are_not_aperiodic():
    rates = {"S": "-(0.1 + 0.01*(S + I))*S - p*S*I/10", "I": "p*S*I/10 - (1.1 + 0.01*(S + I))*I"}
    births = [{"at": 1, "every": 1, "set": {"S": "S + 0.35*(S + I)"}}]
    built = model(rates, {"p": 3}, {"S": 10, "I": 1}, events=births, **INFECTED)
    assert "aperiodic" not in kinds(vd.bifurcate(built, {"p": (1, 3)}, with_events=True))


@pytest.mark.slow
def test_a_three_year_cycle_in_a_tenth_of_the_range():
    """Measles against the birth rate. Newton's method on a period map from SciPy finds it from 0.0253 to 0.0273."""
    force = "1241*(1 + 0.08*cos(2*pi*t))*S*I"
    rates = {"S": f"p - {force} - 0.02*S", "I": f"{force} - 73.02*I"}
    built = model(rates, {"p": 0.03}, {"S": 0.06, "I": 1e-4}, forcing_period=1, **INFECTED)
    diagram = vd.bifurcate(built, {"p": (0.023, 0.043)})
    folds = [
        point.parameters["p"] for point in diagram.points if point.kind == "cycle-fold" and round(point.period) == 3
    ]
    assert (min(folds), max(folds)) == approx((0.0253, 0.0273), abs=1e-4)


def test_a_threshold_that_needs_a_negative_state_is_left_out():
    """Without awareness, infection could only invade with A < 0. With it, S = 1/2 and R0 = 2.6*p."""
    rates = {
        "S": "0.1*(A + I) - p*S*I - S*(0.2*A + 0.1*M)",
        "A": "S*(0.2*A + 0.1*M) - 0.04*p*A*I - 0.1*A + 0.1*I",
        "I": "p*(S + 0.04*A)*I - 0.2*I",
        "M": "3*I - 0.3*M",
    }
    built = model(rates, {"p": 1}, {"S": 0.9, "A": 0, "I": 0.1, "M": 0}, **INFECTED)
    assert places(vd.bifurcate(built, {"p": (0, 2)}), "branch-point") == approx([1 / 2.6])


def test_a_history_that_hides_the_disease_free_state_is_named():
    rates = {"S": "0.1*I(t - 90) - p*S*I", "I": "p*S*I - 0.1*I", "R": "0.1*I - 0.1*I(t - 90)"}
    built = model(rates, {"p": 0.05}, {"S": 0.999, "I": 0.001, "R": 0}, **INFECTED)
    for result in (vd.equilibria(built), vd.bifurcate(built, {"p": (0, 0.15)})):
        assert "inconsistent-history" in [notice.code for notice in result.warnings]


def test_a_branch_fades_into_a_threshold_that_is_found_later():
    rates = {
        "S": "(S + I)*(1 - (S + I)/p) - S*(0.5*I + 0.3*J) + 0.2*I",
        "I": "S*(0.5*I + 0.3*J) - 3*I",
        "U": "0.6*U*(1 - (U + J)/8) - U*(0.3*I + 0.1*J)",
        "J": "U*(0.3*I + 0.1*J) - 1.5*J",
    }
    built = model(rates, {"p": 10}, {"S": 5, "I": 1, "U": 5, "J": 1}, epidemic={"infected": ["I", "J"]})
    (both,) = (branch for branch in vd.bifurcate(built, {"p": (0.5, 40)}).branches if branch.states["J"].max() > 1e-6)
    assert reasons(both) == ["branch-point"] * 2


def test_hopf_curves_that_miss_the_models_own_line():
    """Those of x' = -q*x(t - p) are p*q = pi/2 + 2*pi*k."""
    built = model({"x": "-q*tanh(x(t - p))"}, {"p": 1, "q": 0.2})
    curves = branches(vd.bifurcate(built, {"p": (0, 10), "q": (0.1, 1.7)}, cycles=False, audit=False), "hopf")
    products = sorted((curve.parameters["p"] * curve.parameters["q"]).mean() for curve in curves)
    assert products == approx(np.pi * np.array([0.5, 2.5, 4.5]))


@pytest.mark.slow
def test_every_clear_turn_of_a_wildly_unstable_cycle_is_one_fold():
    """The neural mass of Tsodyks and Markram, whose cycles wind towards a Shilnikov loop."""
    rates = {
        "E": "(1.5*log(1 + exp((3.07*u*x*E + p)/1.5)) - E)/0.013",
        "x": "(1 - x)/0.2 - u*x*E",
        "u": "(0.3 - u)/1.5 + 0.3*(1 - u)*E",
    }
    diagram = vd.bifurcate(model(rates, {"p": -2}, positive(E=0.24, x=0.98, u=0.37)), {"p": (-2, -0.9)}, audit=False)
    for number, branch in enumerate(diagram.branches):
        values = branch.parameters["p"]
        folds = [x.parameters["p"] for x in diagram.points if x.branch == number and x.kind.endswith("fold")]
        for k in range(10, len(values) - 10):
            sides = values[[k - 10, k + 10]] - values[k]
            is_extreme = values[k] in (values[k - 10 : k + 11].min(), values[k - 10 : k + 11].max())
            if is_extreme and np.abs(sides).min() > 1e-4:
                assert np.count_nonzero(np.isclose(folds, values[k], rtol=1e-8, atol=0)) == 1


@pytest.mark.slow
def test_a_homoclinic_curve_that_hugs_the_threshold():
    """Limited treatment, after Zhou and Fan 2012."""
    rates = {"S": "16 - 0.1*S - 0.01*S*I/(1 + 0.001*I)", "I": "0.01*S*I/(1 + 0.001*I) - 0.42*I - a*I/(w + I)"}
    built = model(rates, {"w": 7, "a": 6}, {"S": 100, "I": 5}, **INFECTED)
    diagram = vd.bifurcate(built, {"w": (0.5, 12), "a": (1, 12)})
    assert (bool(branches(diagram, "homoclinic")), len(branches(diagram, "cycle-fold")), diagram.warnings) == (
        True,
        1,
        (),
    )


def test_a_pause_after_a_canard_is_no_homoclinic_orbit():
    """Moghadas and Gumel 2003. Without infection S = 500*0.054/0.07 and V = 8/0.07, which sets the threshold."""
    rates = {
        "S": "2 - p*S*I*(1 + 0.1*I) - 0.02*S + 0.05*V",
        "V": "8 - 0.2*p*V*I*(1 + 0.1*I) - 0.07*V + 0.5*I",
        "I": "p*(S + 0.2*V)*I*(1 + 0.1*I) - 0.57*I",
    }
    diagram = vd.bifurcate(model(rates, {"p": 1e-3}, {"S": 200, "V": 250, "I": 10}, **INFECTED), {"p": (0, 0.004)})
    assert (len(branches(diagram, "cycle")), places(diagram, "homoclinic")) == (1, [])
    assert places(diagram, "saddle-node-on-cycle") == approx([0.57 * 0.07 / (27 + 1.6)])


@pytest.mark.parametrize("lag", [1.98, 3])
def test_hosts_that_grow_when_rare_do_not_die_out(lag):
    """Dogs with rabies and reactive vaccination. The susceptible alone grow at 0.09."""
    rates = {
        "S": "0.42*(S + V) + 0.4*V - 0.1575*S*I - deaths*S - shots",
        "E": "0.1575*S*I - (16.37 + deaths)*E",
        "I": "16.37*E - (117.7 + deaths)*I",
        "V": "shots - (0.4 + deaths)*V",
    }
    definitions = {"N": "S + E + I + V", "deaths": "0.33 + 9e-5*N", "shots": f"2000*I(t - {lag})*S/N"}
    built = model(rates, {}, {"S": 800, "E": 1, "I": 0.1, "V": 10}, definitions=definitions, **INFECTED)
    assert "extinction" not in [item.kind for item in vd.equilibria(built)]


def test_a_ray_that_proportions_spiral_away_from_does_not_decide_extinction():
    """Ricker births after Zhao and Zou 2001. Infection decays at 2.5 and the hosts grow at 1.92."""
    rates = {"I": "0.001*(N - I)*I/N - 2.5*I", "N": "20*N(t - 1)*exp(-N(t - 1)) - N - I"}
    found = vd.equilibria(model(rates, {}, {"I": 1, "N": 3}, **INFECTED))
    assert [item.kind for item in found if item.stable] == ["disease-free"]


@pytest.mark.parametrize("power", [0.1, 0.302, 0.6, 0.9])
def test_a_small_power_does_not_move_the_threshold(power):
    """Aedes after Dye 1984: crowding vanishes with the adults, so births need only match deaths."""
    rates = {"A": f"P*A(t - 18)*exp(-0.229*A(t - 18)^{power}) - 0.12*A"}
    diagram = vd.bifurcate(model(rates, {"P": 0.15}, positive(A=10)), {"P": (0, 0.2)}, audit=False)
    assert (places(diagram, "branch-point"), places(diagram, "fold")) == (approx([0.12], rel=1e-7), [])


def test_a_root_thirty_decades_below_the_fastest_is_still_negative():
    """Sal'nikov's oscillator. At th = 0.5/k the determinant is k*exp(th) and the trace th - 1 - k*exp(th)."""
    built = model({"a": "0.5 - k*a*exp(th)", "th": "a*exp(th) - th"}, {"k": 0.05}, {"a": 0.5, "th": 1})
    (branch,) = vd.bifurcate(built, {"k": (0.006, 0.06)}, audit=False).branches
    assert branch.stable.all()


def test_a_delay_model_s_hopf_curve_is_taken_up_at_a_zero_hopf_point():
    """Delayed infection with saturated treatment. No line across the map meets this curve."""
    rates = {"S": "10 - 0.1*S - b*S*I", "I": "b*exp(-0.1*tau)*S(t - tau)*I(t - tau) - 0.3*I - 2*I/(1 + I)"}
    built = model(rates, {"b": 0.02, "tau": 1}, {"S": 30, "I": 10}, **INFECTED)
    diagram = vd.bifurcate(built, {"b": (0, 0.04), "tau": (0, 10)}, cycles=False, audit=False)
    (curve,) = [item for item in branches(diagram, "hopf") if item.parameters["tau"].max() > 8]
    b, tau, s, i, root = *curve.parameters.values(), *curve.states.values(), 1j * curve.omega
    arrival = b * np.exp(-(0.1 + root) * tau)
    determinant = (root + 0.1 + b * i) * (root + 0.3 + 2 / (1 + i) ** 2 - arrival * s) + b * s * arrival * i
    assert np.abs(determinant).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("start", [(150, 5, 40), (199, 0.1, 0)])
def test_a_curve_of_folds_ends_before_rounding_gives_it_cusps(start):
    """Hospital beds, Shan and Zhu 2014. It runs from the Bautin point to a homoclinic orbit with a neutral saddle."""
    definitions = {"f": "11.5*S*I/(S + I + R)", "mu": "10 + (mu1 - 10)*b/(I + b)"}
    rates = {"S": "20 - 0.1*S - f", "I": "f - 1.1*I - mu*I", "R": "mu*I - 0.1*R"}
    states = dict(zip(rates, start, strict=True))
    built = model(rates, {"mu1": 10.45, "b": 0.02}, states, definitions=definitions, **INFECTED)
    diagram = vd.bifurcate(built, {"mu1": (10.2, 10.8), "b": (0.008, 0.05)})
    (curve,) = branches(diagram, "cycle-fold")
    assert {end.reason for end in curve.ends} == {"bautin", "infinite-period"}
    assert "cusp-of-cycles" not in [point.kind for point in diagram.points]


@pytest.mark.slow
def test_a_population_that_is_slow_to_regain_its_size_hides_no_longer_cycles():
    """RSV after White and others 2007. By shooting, a five-year cycle exists from 53.48, that of four from 55.25."""
    rates = {
        "S": "0.0125 - (force + 0.0125)*S + 0.2*Z",
        "I": "force*S - 40.0125*I",
        "Z": "40*(I + J) - (0.6*force + 0.2125)*Z",
        "J": "0.6*force*Z - 40.0125*J",
    }
    sections = {"definitions": {"force": "b*(1 + 0.2*cos(2*pi*t))*(I + 0.5*J)"}, "epidemic": {"infected": ["I", "J"]}}
    built = model(rates, {"b": 90}, {"S": 0.3, "I": 0.002, "Z": 0.69, "J": 0.002}, forcing_period=1, **sections)
    diagram = vd.bifurcate(built, {"b": (20, 160)})
    lowest = {round(item.period[0]): item.parameters["b"].min() for item in branches(diagram, "cycle")}
    assert (lowest[5], lowest[4]) == approx((53.48, 55.25), abs=0.01)


def test_a_lag_gives_extinction_no_false_basin():
    """Holling-Tanner with delayed crowding, May 1973. Rare prey grow at the rate one, whatever the predators do."""
    rates = {"x": "x*(1 - x(t - p)/10) - x*y/(1 + x)", "y": "0.2*y*(1 - 2*y/x)"}
    diagram = vd.bifurcate(model(rates, {"p": 1}, positive(x=5, y=2)), {"p": (0, 1.5)})
    assert (diagram.points, diagram.warnings) == ((), ())
    assert all(branch.states["y"].all() for branch in diagram.branches if branch.stable.any())


def test_a_long_trough_is_no_equilibrium():
    """Leslie-Gower with delayed crowding. The prey fall to 1e-19."""
    rates = {"x": "x*(1 - x(t - p)/5) - 0.5*x*y", "y": "y*(0.6 - 0.8*y/x)"}
    assert vd.bifurcate(model(rates, {"p": 1}, positive(x=2, y=1)), {"p": (0, 4)}).warnings == ()


def test_a_trough_below_the_simulator_s_digits_is_not_outside_the_ranges():
    """Fox rabies with a fixed incubation, at the values of Anderson and others 1981."""
    rates = {"S": "0.5*S*(1 - (S + I)/p) - 79.67*S*I", "I": "76.66*S(t - 0.077)*I(t - 0.077) - 73.5*I"}
    diagram = vd.bifurcate(model(rates, {"p": 2}, {"S": 1, "I": 0.003}, **INFECTED), {"p": (0.2, 10)})
    assert all(attractor.feasible for attractor in diagram.audit.attractors)


def test_a_hopf_point_on_a_line_of_equilibria():
    """Armstrong and McGehee 1980. At p = 0.3 both predators break even at R = 0.3. The trace is zero at x = 0.12."""
    rates = {"R": "R*(1 - R/1.5 - 2*x/(0.3 + R) - y)", "x": "x*(2*R/(0.3 + R) - 1)", "y": "y*(R - p)"}
    diagram = vd.bifurcate(model(rates, {"p": 0.4}, positive(R=0.5, x=0.2, y=0.2)), {"p": (0.1, 1)})
    (point,) = (item for item in diagram.points if item.kind == "hopf")
    assert [point.parameters["p"], *point.state.values(), point.omega**2] == approx([0.3, 0.3, 0.12, 0.4, 0.32])


@pytest.mark.slow
def test_a_canard_that_is_too_costly_hides_no_relaxation_cycle():
    """The Oregonator of Field and Noyes 1974, whose period is 302.858 by LSODA."""
    rates = {"x": "77.27*(y - x*y + x - 8.375e-6*x^2)", "y": "(p*z - y - x*y)/77.27", "z": "0.161*(x - z)"}
    diagram = vd.bifurcate(model(rates, {"p": 1}, positive(x=4, y=1.1, z=4)), {"p": (0.6, 3)}, at={"p": 1})
    assert [sample.period for sample in samples(diagram, "cycle") if sample.stable] == approx([302.858], abs=1e-3)
    assert all("canard" in notice.message for notice in diagram.warnings)


def test_a_pitchfork_from_a_bogdanov_takens_point_is_no_fold():
    """The delayed oscillator of Suarez and Schopf 1988. Its outer equilibria leave zero at a = 1."""
    built = model({"x": "x - x^3 - a*x(t - d)"}, {"a": 0.75, "d": 2}, {"x": 0.3})
    diagram = vd.bifurcate(built, {"d": (0, 8), "a": (0.3, 1.2)}, cycles=False)
    (curve,) = branches(diagram, "branch-point")
    assert (curve.parameters["a"], branches(diagram, "fold")) == (approx(1), [])


@pytest.mark.parametrize("season", ["1", "(1 + 0.5*cos(2*pi*t))"])
def test_a_threshold_that_runs_along_the_first_parameter(season):
    """Ticks persist from b = 1, whatever the transmission. Both sides are free of disease."""
    rates = {"N": f"N*(b*{season} - 1 - N)", "I": "p*(N - I)*I - 2*I"}
    sections = INFECTED | ({"forcing_period": 1} if "t" in season else {})
    built = model(rates, {"p": 1, "b": 5}, positive(N=4, I=0.1), **sections)
    curves = branches(vd.bifurcate(built, {"p": (0, 2), "b": (0, 30)}), "branch-point")
    assert any(curve.parameters["b"] == approx(1) for curve in curves)


def test_a_hopf_curve_may_cross_a_threshold_with_no_torus():
    """Delayed logistic hosts with an infection that they do not feel, so nothing couples the two modes."""
    rates = {"N": "N*(1 - N(t - tau))", "I": "I*(p*N - 1 - I)"}
    built = model(rates, {"p": 2, "tau": 1.8}, positive(N=0.5, I=0.1))
    diagram = vd.bifurcate(built, {"tau": (1, 2), "p": (0.5, 2)})
    assert ([point.kind for point in diagram.points].count("zero-hopf"), diagram.warnings) == (1, ())


def hosts_and_vectors(pace=1, lag=0):
    """The hosts' infected share i has a*V*(1 - i) = i*(0.05 + d - d*i), and their number grows at 0.04 - d*i."""
    rates = {
        "S": f"{pace}*(0.05*N*(1 - N/1000) - 0.01*S - a*V*S)",
        "I": f"{pace}*(a*V*S - (0.01 + d)*I)",
        "V": f"a*(1 - V)*I(t - {lag})/N(t - {lag}) - 0.1*V",
    }
    sections = {"definitions": {"N": "S + I"}, "epidemic": {"infected": ["I", "V"]}}
    return model(rates, {"a": 0.5, "d": 0.1}, {"S": 100, "I": 1, "V": 0.1}, **sections)


def dying_out_from(d):
    i = 0.04 / d
    flow = i * (0.01 + d) / (1 - i)
    return (flow + np.sqrt(flow**2 + 0.4 * flow / i)) / 2


@pytest.mark.parametrize(("pace", "lag"), [(1, 0), (1, 5), (1e-3, 0)])
def test_hosts_die_out_while_mosquitoes_feel_their_infected_share(pace, lag):
    diagram = vd.bifurcate(hosts_and_vectors(pace, lag), {"a": (0, 0.5)}, at={"a": 0.5})
    assert (places(diagram, "branch-point"), diagram.warnings) == (approx([0.011**0.5, dying_out_from(0.1)]), ())
    (state,) = (sample.state for sample in diagram.samples if sample.stable)
    i = 0.2 * state["V"] / (1 - state["V"])
    assert (state["S"], state["I"], 0.5 * state["V"] * (1 - i)) == (0, 0, approx(i * (0.15 - 0.1 * i)))


def test_extinction_that_mosquitoes_feel_is_a_regime_with_a_curve():
    diagram = vd.bifurcate(hosts_and_vectors(), {"a": (0, 0.5), "d": (0, 0.2)}, at={"d": 0.15}, audit=False)
    assert ({probe.regime for probe in diagram.regions}, diagram.warnings) == (
        {"disease-free", "endemic", "extinction"},
        (),
    )
    assert approx(dying_out_from(0.15)) in [sample.parameters["a"] for sample in samples(diagram, "branch-point")]
