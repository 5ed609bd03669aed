"""Published forms whose invariant faces, singular ends or lopsided units are apt to give a false point or branch."""

import numpy as np
import pytest
from builders import branches, model, places, points, reasons
from matplotlib.text import Text
from pytest import approx

import vivaxdyn as vd


def within(high, **initial):
    return {name: {"initial": value, "range": [0, high]} for name, value in initial.items()}


@pytest.mark.parametrize(("drive", "speed"), [(300, 1), (305, 1), (305, 0.1)])
def test_velocities_that_rest_at_zero_give_no_fold_at_a_hopf_point(drive, speed):
    """Jansen and Rit 1995. In simulations the swing grows as the square root of the distance from that point."""
    rates = {
        "y0": "v0",
        "y1": "v1",
        "y2": "v2",
        "v0": "1625/(1 + exp(0.56*(6 - y1 + y2))) - 200*v0 - 1e4*y0",
        "v1": f"325*({drive} + 4*C/(1 + exp(0.56*(6 - C*y0)))) - 200*v1 - 1e4*y1",
        "v2": "1375*C/(1 + exp(0.56*(6 - 0.25*C*y0))) - 100*v2 - 2500*y2",
    }
    built = model(rates, {"C": 135}, dict(zip(rates, (0.1, 20, 15, speed, speed, speed), strict=True)))
    diagram = vd.bifurcate(built, {"C": (100, 160)}, audit=False)
    assert ([point.kind for point in diagram.points], branches(diagram, "cycle")[0].stable.all()) == (["hopf"], True)


def test_a_fold_that_meets_a_threshold_is_no_cusp():
    """Without y the fold is at p = 0 and x = 1, where y invades from q = 1 on."""
    built = model({"x": "p - (x - 1)^2 - y", "y": "y*(q*x - 1)"}, {"p": 0.1, "q": 0.5}, within("inf", x=1, y=0.1))
    diagram = vd.bifurcate(built, {"p": (-0.2, 0.3), "q": (0.4, 1.6)})
    assert [tuple(point.parameters.values()) for point in points(diagram, "bogdanov-takens")] == [
        approx((0, 1), abs=1e-6)
    ]
    assert points(diagram, "cusp") == []
    assert not any("takens" in notice.message.lower() for notice in diagram.warnings)


def test_a_branch_with_a_singular_end_is_drawn_once():
    """Forest cover after Innes, Anand and Bauch 2013. As the loss v falls to zero, F runs into a singularity at one."""
    rates = {
        "F": "F*(1 - F)/(1 + exp(11 - 6.5*F/(1 - F))) - v*F - 0.05*x*F + 0.02*(1 - x)*(1 - F)",
        "x": "0.1*x*(1 - x)*(2*F - 1)",
    }
    diagram = vd.bifurcate(model(rates, {"v": 0.1}, within(1, F=0.6, x=0.4)), {"v": (0, 0.6)})
    assert (sum(not branch.states["x"].any() for branch in diagram.branches), diagram.warnings) == (1, ())


def test_a_cycle_that_would_overflow_ends_as_unbounded():
    """Tumour growth after Hahnfeldt and others 1999, with a lag."""
    rates = {"V": "-0.192*V*log(V(t - p)/K(t - p))", "K": "5.85*V - 0.00873*V^(2/3)*K"}
    diagram = vd.bifurcate(model(rates, {"p": 1}, within("inf", V=1e4, K=1e4)), {"p": (0, 15)})
    assert [reasons(branch) for branch in branches(diagram, "cycle")] == [["hopf", "unbounded"]]


def test_two_clones_that_share_one_capacity():
    """Without predators, any x + z = K is at rest. A predator invades either end where its gains match its deaths."""
    rates = {
        "x": "x*(1.5*(1 - X/K) - (y + 1.6*w)/(1 + X))",
        "z": "z*(1 - X/K - (0.3*y + 1.2*w)/(1 + X))",
        "y": "y*((x + 0.3*z)/(1 + X) - 0.25)",
        "w": "w*((1.6*x + 1.2*z)/(1 + X) - 0.65)",
    }
    built = model(rates, {"K": 3}, within("inf", x=0.5, z=0.5, y=0.3, w=0.3), definitions={"X": "x + z"})
    diagram = vd.bifurcate(built, {"K": (0.1, 6)}, cycles=False, audit=False)
    assert [notice.code for notice in diagram.warnings] == ["not-isolated"]
    for threshold in (1 / 3, 5, 0.65 / 0.95, 0.65 / 0.55):
        assert approx(threshold) in places(diagram, "branch-point")


def test_rounding_at_a_ceiling_is_not_outside_the_ranges():
    """Imitation of vaccination, Bauch 2005. The share x comes within 1e-20 of one, but cannot pass it."""
    rates = {"S": "5.5e-5*(1 - x - S) - S*I", "I": "S*I - 0.1*I", "x": "k*x*(1 - x)*(5000*I - 1)"}
    built = model(rates, {"k": 0.001}, within("inf", S=0.1, I=1e-4) | within(1, x=0.5))
    attractors = vd.bifurcate(built, {"k": (0.003, 0.01)}).audit.attractors
    assert np.all([attractor.feasible for attractor in attractors])


def test_a_branch_goes_round_a_sharp_kink_once():
    """Stommel's two boxes, 1961. The flow reverses where T = S = 3, at e = 0.9."""
    rates = {"T": "3 - T*(1 + abs(T - S))", "S": "e - S*(0.3 + abs(T - S))"}
    diagram = vd.bifurcate(model(rates, {"e": 1}, within("inf", T=1.7, S=1)), {"e": (0, 2)})
    assert (len(diagram.branches), places(diagram, "fold")[0], diagram.warnings) == (1, approx(0.9, abs=1e-5), ())


def test_branches_pass_a_change_of_the_limiting_resource():
    """Two species under Liebig's law, after Huisman and Weissing 1999."""
    growth = {"f": "min(R/(1 + R), Q/(0.5 + Q))", "g": "min(R/(0.5 + R), Q/(1 + Q))"}
    rates = {
        "R": "0.25*(p - R) - 0.04*f*A - 0.08*g*B",
        "Q": "0.25*(10 - Q) - 0.08*f*A - 0.04*g*B",
        "A": "(f - 0.25)*A",
        "B": "(g - 0.25)*B",
    }
    diagram = vd.bifurcate(
        model(rates, {"p": 10}, within("inf", R=1, Q=1, A=50, B=50), definitions=growth), {"p": (0, 30)}
    )
    assert (len(diagram.branches), diagram.warnings) == (4, ())


def test_a_curve_of_folds_ends_on_the_curve_of_a_kink():
    """Capped treatment, after Wang 2006. At the cap S is 0.52/b, and so I is 5000 - 0.26/b."""
    rates = {"S": "100 - 0.01*S - b*S*I + 0.1*I + 0.4*min(I, cap)", "I": "b*S*I - 0.12*I - 0.4*min(I, cap)"}
    built = model(rates, {"b": 6e-5, "cap": 300}, {"S": 9000, "I": 100}, epidemic={"infected": ["I"]})
    diagram = vd.bifurcate(built, {"b": (0, 1e-4), "cap": (100, 3000)}, cycles=False)
    (fold,), (kink,) = branches(diagram, "fold"), branches(diagram, "kink")
    b, cap = fold.parameters.values()
    assert ((1e4 * b - 0.12) ** 2, reasons(fold)) == (approx(3.2 * b * cap), ["kink", "parameter-range"])
    assert (kink.parameters["cap"], diagram.warnings) == (approx(5000 - 0.26 / kink.parameters["b"]), ())
    assert "kink of a rate" in [text.get_text() for text in diagram.plot().figure.findobj(Text)]


def test_a_threshold_is_one_curve_whatever_rounding_does_to_its_slopes():
    rates = {"S": "100 - 0.1*S - b*S*I", "E": "b*S*I - 1.1*E", "I": "E - 0.5*I - (I + cap - sqrt((I - cap)^2))"}
    built = model(rates, {"b": 0.002, "cap": 20}, {"S": 700, "E": 30, "I": 30}, epidemic={"infected": ["E", "I"]})
    (curve,) = branches(vd.bifurcate(built, {"b": (0, 0.006), "cap": (1, 100)}, cycles=False), "branch-point")
    assert curve.parameters["b"] == approx(0.00275)


def test_equal_strains_share_one_threshold():
    """Neutral coinfection, Lipsitch and others 2009. Each strain invades from b = 1."""
    definitions = {"S": "1 - I - J - D", "f": "b*(I + D)", "g": "b*(J + D)"}
    rates = {"I": "f*S - I - k*g*I + D", "J": "g*S - J - k*f*J + D", "D": "k*(f*J + g*I) - 2*D"}
    sections = {"definitions": definitions, "epidemic": {"infected": list(rates)}}
    built = model(rates, {"b": 2, "k": 0.5}, {"I": 0.2, "J": 0.1, "D": 0.05}, **sections)
    diagram = vd.bifurcate(built, {"b": (0, 5), "k": (0, 1.5)})
    (curve,) = branches(diagram, "branch-point")
    assert (curve.parameters["b"], np.ptp(curve.parameters["k"]), diagram.warnings) == (approx(1), 1.5, ())


def test_what_grows_after_an_underflow_is_not_unbounded():
    """Glycolysis after Bier and others 2000. In logarithms it has a cycle on which A falls to exp(-1132)."""
    rates = {"G": "0.36 - 0.02*G*A", "A": "0.04*G*A - 6*A/(A + p)"}
    diagram = vd.bifurcate(model(rates, {"p": 13}, within("inf", G=10, A=1)), {"p": (1, 30)})
    assert "unbounded" not in {attractor.kind for attractor in diagram.audit.attractors}


def test_runs_settle_on_a_ceiling():
    built = model({"x": "x*(1 - x)*(p - y)", "y": "x - 2*y"}, {"p": 1}, within(1, x=0.3, y=0.3))
    assert {attractor.kind for attractor in vd.bifurcate(built, {"p": (0.6, 2)}).audit.attractors} == {"equilibrium"}


@pytest.mark.slow
def test_a_map_counts_a_doubled_cycle_that_no_hopf_point_on_its_lines_leads_to():
    """The population's size cycles by itself, and by simulation it is periodic at each probe up to a lag of 53."""
    births = "3*N(t - tau)*exp(-N(t - tau)/1000 - 0.01*tau)"
    rates = {"S": f"{births} - 0.1*S - b*S*I/N + 0.2*I", "I": "b*S*I/N - 0.35*I"}
    sections = {"definitions": {"N": "S + I"}, "epidemic": {"infected": ["I"]}}
    built = model(rates, {"b": 0.5, "tau": 20}, {"S": 2000, "I": 100}, **sections)
    probes = vd.bifurcate(built, {"b": (0.2, 0.8), "tau": (0, 60)}).regions
    counts = {len(x.cycles) for x in probes if x.cycles is not None and 40 < x.parameters["tau"] < 53}
    assert counts == {1}


def test_a_cycle_that_loses_its_symmetry_has_a_branch_point():
    """Two neurons with a lag. Simulations give one cycle at p = 1.32 and a mirror pair at 1.335."""
    rates = {"u": "p*tanh(v(t - 1)) - u - 2*tanh(u(t - 1))", "v": "1.5*tanh(u(t - 1)) + 0.5*tanh(v(t - 1)) - v"}
    diagram = vd.bifurcate(model(rates, {"p": 1}, {"u": 0.3, "v": 0.1}), {"p": (-3, 4)})
    (point,) = (item for item in diagram.points if item.period)
    assert (point.kind, 1.32 < point.parameters["p"] < 1.335, diagram.warnings) == ("branch-point", True, ())


def test_a_curve_of_mirror_images_parts_two_regimes():
    """A switch of two genes, Huang and others 2007. The folds of the two sides lie on one line of the map."""
    rates = {x: f"a*{x}^4/(0.0625 + {x}^4) + b*0.0625/(0.0625 + {y}^4) - {x}" for x, y in ("xy", "yx")}
    diagram = vd.bifurcate(model(rates, {"a": 1, "b": 1}, within("inf", x=1, y=0.5)), {"a": (0, 2), "b": (0, 1.5)})
    assert ({probe.regime for probe in diagram.regions}, diagram.warnings) == (
        {"stable", "bistable", "multistable"},
        (),
    )


def test_one_minus_an_exponential_keeps_its_digits_in_a_trough():
    """A host and its parasitoid. By simulation the period is 39.1 at p = 2, where P falls to 2.5e-12."""
    rates = {"A": "5*A(t - 1)*exp(-P(t - 0.5)) - 3*A", "P": "5*A(t - p)*(1 - exp(-P(t - p))) - 8*P"}
    diagram = vd.bifurcate(model(rates, {"p": 0.5}, within("inf", A=1, P=0.5)), {"p": (0, 2)}, at={"p": 2})
    assert ([x.period for x in diagram.samples if x.stable], diagram.warnings) == (approx([39.1], abs=0.1), ())


def test_a_pitchfork_with_cancellation_is_one_point():
    """Kaldor's business cycle. Its equilibria solve tanh(2Y)/6 = g*Y."""
    invested = "exp(4*Y)/(1 + exp(4*Y)) - 0.5"
    built = model({"Y": f"3*({invested} - 0.2*K - g*Y)", "K": f"{invested} - 0.3*K"}, {"g": 0.9}, {"Y": 0.1, "K": 0.1})
    diagram = vd.bifurcate(built, {"g": (0.25, 1)}, cycles=False, audit=False)
    assert (places(diagram, "branch-point"), places(diagram, "fold")) == (approx([1 / 3]), [])


def test_cycles_end_at_their_second_hopf_point():
    """Rotifers and algae in a chemostat, Fussmann and others 2000. By shooting, the cycles shrink onto d = 0.969538."""
    rates = {
        "N": "d*(80 - N) - 3.3*N/(4.3 + N)*C",
        "C": "3.3*N/(4.3 + N)*C - 9*C/(15 + C)*B - d*C",
        "R": "2.25*C/(15 + C)*R - (d + 0.455)*R",
        "B": "2.25*C/(15 + C)*R - (d + 0.055)*B",
    }
    diagram = vd.bifurcate(model(rates, {"d": 0.6}, within("inf", N=10, C=10, R=2, B=3)), {"d": (0.01, 2)})
    assert [reasons(branch) for branch in branches(diagram, "cycle")] == [["hopf", "hopf"]]
    assert max(places(diagram, "cycle-fold")) < 0.2
