"""Textbook models as plain equations, each with its reproduction number worked out by hand."""

from dataclasses import dataclass

import vivaxdyn as vd
from vivaxdyn.model.model import Symbolic
from vivaxdyn.model.sections import read_expression


def pairs(text):
    return dict(part.split("=") for part in text.split())


def build(values, equations, infected="", vector="", **sections):
    """`values` is "name=value ..." for the parameters and the initial states; an infected state starts at 0.01."""
    given = pairs(values)
    states = {name: given.pop(name, 0.01 if name in infected.split() else 0) for name in equations}
    epidemic = {"infected": infected.split(), "vector": vector.split(), "new_infections": sections.pop("new", {})}
    sections = {"states": states, "epidemic": epidemic if infected else None} | sections
    return vd.Model(parameters=given, equations=equations, **sections)


def value_of(text, model):
    return Symbolic(model).constant(read_expression(text, (), [*model.parameters, *model.definitions]))


@dataclass
class Case:
    model: vd.Model
    host_to_host: str


def case(host_to_host, values, infected, vector="", sections=None, **equations):
    return Case(build(values, equations, infected, vector, **(sections or {})), host_to_host)


SIR = "b=0.5 g=0.2 mu=0.01"
ROSS = "a=0.3 b=0.5 c=0.4 m=4 r=0.01 g=0.1"
VIRUS = "s=1e4 d=0.01 k=2.4e-8 delta=1 c=23 N=3000 m=0.1 tau=1.5 T=1e5"
LATENCY = "b*S(t - tau)*I(t - tau)*exp(-mu*tau)"

CASES = {
    "SEIR with a leaky vaccine": case(
        "b*s/((s + mu)*(g + mu))*(mu*(1 - p) + w + e*(mu*p + v))/(mu + w + v)",
        f"{SIR} s=0.3 p=0.4 v=0.02 w=0.005 e=0.2 S=1",
        "E I",
        S="mu*(1 - p) - b*S*I - (mu + v)*S + w*V",
        V="mu*p + v*S - e*b*V*I - (mu + w)*V",
        E="b*I*(S + e*V) - (s + mu)*E",
        I="s*E - (g + mu)*I",
        R="g*I - mu*R",
    ),
    "vivax with treatment, and losses written as -(1 - share)*rate": case(
        "b*(1 - a)*(c + r)*(f + c)/(r*(c*(f + c + r) + a*f*(e*(r + c) - c)))",
        "b=0.03 a=0.4 e=0.6 r=0.02 f=0.014 c=0.005 S=0.97",
        "J B L",
        S="-(1 - a*e)*b*(J + B)*S + (b*(J + B) + f)*a*e*L + c*L + r*B",
        J="(1 - a)*b*(J + B)*(S + L) + b*(J + B)*B + (1 - a)*f*L - c*J - r*J",
        B="-b*(J + B)*B + c*J - r*B",
        L="-(1 - a*(1 - e))*(b*(J + B) + f)*L + a*(1 - e)*b*(J + B)*S - c*L + r*J",
    ),
    "relapse after a fixed time": case(
        "b/(g + mu - q*g*exp(-mu*tau))",
        f"{SIR} q=0.6 tau=30 S=1",
        "I",
        S="mu - b*S*I - mu*S",
        I="-(g + mu - b*S)*I + q*g*exp(-mu*tau)*I(t - tau)",
    ),
    "two strains with superinfection": case(
        "max(b/(g + mu), b2/(g2 + mu))",
        f"{SIR} b2=0.4 g2=0.1 k=0.3 S=1",
        "I J",
        S="mu - b*S*I - b2*S*J - mu*S",
        I="b*S*I + k*b*I*J - (g + mu)*I",
        J="b2*S*J - k*b*I*J - (g2 + mu)*J",
    ),
    "staged progression": case(
        "b/(v + mu) + v/(v + mu)*(b2/(w + mu) + w/(w + mu)*b3/(g + mu))",
        f"{SIR} b2=0.1 b3=0.3 v=0.4 w=0.05 A=10 S=500",
        "I J K",
        sections={"definitions": {"N": "S + I + J + K", "force": "(b*I + b2*J + b3*K)/N"}},
        S="A - force*S - mu*S",
        I="force*S - (v + mu)*I",
        J="v*I - (w + mu)*J",
        K="w*J - (g + mu)*K",
    ),
    "symptoms or none": case(
        "b*1000/N*(p/g + e*(1 - p)/h)",
        "b=0.5 g=0.2 h=0.3 p=0.6 e=0.5 s=0.25 N=1000 S=990 E=10 I=0 A=0",
        "E I A",
        S="-b*S*(I + e*A)/N",
        E="b*S*(I + e*A)/N - s*E",
        I="p*s*E - g*I",
        A="(1 - p)*s*E - h*A",
        R="g*I + h*A",
    ),
    "fast and slow tuberculosis with relapse": case(
        "b*(p + (1 - p)*k/(k + mu))/(g + mu - g*w/(w + mu))",
        f"{SIR} p=0.1 k=0.003 w=0.002 q=0.4 S=1",
        "L I T",
        S="mu - b*S*I - mu*S",
        L="(1 - p)*b*S*I - q*b*L*I - (k + mu)*L",
        I="p*b*S*I + q*b*L*I + k*L + w*T - (g + mu)*I",
        T="g*I - (w + mu)*T",
    ),
    "Ross-Macdonald in fractions": case(
        "m*a^2*b*c/(r*g)", ROSS, "x y", "y", x="m*a*b*y*(1 - x) - r*x", y="a*c*x*(1 - y) - g*y"
    ),
    "Ross-Macdonald multiplied out": case(
        "sqrt(m*a^2*b*c/(r*g))", ROSS, "x y", x="m*a*b*y - m*a*b*x*y - r*x", y="a*c*x - a*c*x*y - g*y"
    ),
    "Ross-Macdonald in numbers": case(
        "m*a^2*b*c/(r*g)",
        f"{ROSS} H=1e4 M=m*H",
        "X Z",
        "Z",
        X="a*b*Z*(H - X)/H - r*X",
        Z="a*c*X/H*(M - Z) - g*Z",
    ),
    "Ross-Macdonald with incubating mosquitoes": case(
        "m*a^2*b*c*exp(-g*n)/(r*g)",
        f"{ROSS} n=10",
        "x y z",
        "y z",
        x="m*a*b*z*(1 - x) - r*x",
        y="a*c*x*(1 - y - z) - a*c*x(t - n)*(1 - y(t - n) - z(t - n))*exp(-g*n) - g*y",
        z="a*c*x(t - n)*(1 - y(t - n) - z(t - n))*exp(-g*n) - g*z",
    ),
    "dengue with transovarial transmission": case(
        "m*a^2*b*c/(r*g*(1 - p))",
        f"{ROSS} p=0.2 U=4",
        "x V",
        "V",
        x="a*b*V*(1 - x) - r*x",
        U="g*m - p*g*V - a*c*x*U - g*U",
        V="p*g*V + a*c*x*U - g*V",
    ),
    "virus with an eclipse delay": case(
        "k*s/d*N*exp(-m*tau)/c",
        VIRUS,
        "I V",
        T="s - d*T - k*T*V",
        I="k*T(t - tau)*V(t - tau)*exp(-m*tau) - delta*I",
        V="N*delta*I - c*V",
    ),
    "virus lost on entry": case(
        "k*s/d*N/(c + k*s/d)", VIRUS, "I V", T="s - d*T - k*T*V", I="k*T*V - delta*I", V="N*delta*I - c*V - k*T*V"
    ),
    "virus with an immune response": case(
        "k*s/d*N/c/(delta + m*2)",
        VIRUS,
        "I V",
        T="s - d*T - k*T*V",
        I="k*T*V - delta*I - m*I*Z",
        V="N*I - c*V",
        Z="1 + 0.001*I*Z - Z/2",
    ),
    "cholera": case(
        "a*H*e/(K*r*(mb - nb))",
        "H=1e4 n=1e-4 a=1 K=1e6 r=0.2 nb=0.1 mb=0.43 e=10 S=1e4",
        "I B",
        S="n*(H - S) - a*B/(K + B)*S",
        I="a*B/(K + B)*S - r*I",
        B="B*(nb - mb) + e*I",
    ),
    "direct and waterborne routes": case(
        "(b + bw*x/d)/(g + mu)",
        f"{SIR} bw=0.1 x=3 d=0.5 S=1",
        "I W",
        S="mu - S*(b*I + bw*W) - mu*S",
        I="S*(b*I + bw*W) - (g + mu)*I",
        W="x*I - d*W",
    ),
    "vertical transmission": case(
        "(b + p*mu)/(g + mu)",
        f"{SIR} p=0.3 S=0.99",
        "I",
        S="mu*(S + R + (1 - p)*I) - b*S*I - mu*S",
        I="b*S*I + p*mu*I - (g + mu)*I",
        R="g*I - mu*R",
    ),
    "vertical transmission into the latent class": case(
        "(p*mu + s*(b + q*mu)/(g + mu))/(s + mu)",
        f"{SIR} p=0.3 q=0.5 s=0.1 S=1",
        "E I",
        S="mu*(1 - p*E - q*I) - b*S*I - mu*S",
        E="b*S*I + p*mu*E + q*mu*I - (s + mu)*E",
        I="s*E - (g + mu)*I",
    ),
    "fixed latency": case(
        "b*exp(-mu*tau)/(g + mu)",
        f"{SIR} tau=8 S=0.9 E=0.05",
        "E I",
        S="mu - b*S*I - mu*S",
        E=f"b*S*I - {LATENCY} - mu*E",
        I=f"{LATENCY} - (g + mu)*I",
    ),
    "fixed latency that is infectious": case(
        "b*(exp(-mu*tau)/(g + mu) + e*(1 - exp(-mu*tau))/mu)",
        f"{SIR} tau=8 e=0.1 S=0.9",
        "E I",
        sections={"definitions": {"new": "b*S*(I + e*E)"}},
        S="mu - new - mu*S",
        E="new - new(t - tau)*exp(-mu*tau) - mu*E",
        I="new(t - tau)*exp(-mu*tau) - (g + mu)*I",
    ),
    "fixed latency without deaths": case(
        "b/g",
        "b=0.5 g=0.2 w=0.01 tau=4 S=990 I=10 E=0",
        "E I",
        sections={"definitions": {"new": "b*S*I/(S + E + I + R)"}, "history": {"I": 0}},
        S="w*R - new",
        E="new - new(t - tau)",
        I="new(t - tau) - g*I",
        R="g*I - w*R",
    ),
    "fixed infectious period": case("b*tau", "b=0.5 tau=6", "I", I="b*I*(1 - I) - b*I(t - tau)*(1 - I(t - tau))"),
    "fixed immunity": case(
        "b*(1 + g*tau*0.01)/g",
        "b=0.5 g=0.2 tau=30 S=0.99",
        "I",
        S="g*I(t - tau) - b*S*I",
        I="b*S*I - g*I",
    ),
    "logistic hosts": case(
        "b*K*(1 - mu/r)/(g + mu)",
        f"{SIR} r=0.05 K=2 S=0.1",
        "I",
        S="r*(S + I)*(1 - (S + I)/K) - mu*S - b*S*I",
        I="I*(b*S - g - mu)",
    ),
    "hosts with an Allee effect": case(
        "b*K/(g + mu)", f"{SIR} A=0.3 K=2 S=0.4", "I", S="S*(S - A)*(K - S) - b*S*I", I="b*S*I - (g + mu)*I"
    ),
    "prey with a predator": case(
        "b*(d/e)/(g + 2*a*(1 - d/(e*K))/a)",
        "b=3 g=0.2 a=0.4 d=0.1 e=0.2 K=2 S=1 P=1",
        "I",
        S="S*(1 - (S + I)/K) - a*S*P - b*S*I",
        I="b*S*I - g*I - 2*a*I*P",
        P="e*S*P - d*P",
    ),
    "births equal to deaths": case(
        "b*100/(g + mu)",
        f"{SIR} nu=0.01 S=95 I=5",
        "I",
        S="nu*(S + I + R) - b*S*I - mu*S",
        I="b*S*I - (g + mu)*I",
        R="g*I - mu*R",
    ),
    "two patches with travel": case(
        "(b*(g + m) + b2*(g + m) + sqrt((g + m)^2*(b - b2)^2 + 4*b*b2*m^2))/(2*g*(g + 2*m))",
        "b=0.5 b2=0.1 g=0.2 m=0.05 S=60 T=39 I=1 J=0",
        "I J",
        S="g*I - b*S*I/(S + I) + m*(T - S)",
        I="b*S*I/(S + I) - g*I + m*(J - I)",
        T="g*J - b2*T*J/(T + J) + m*(S - T)",
        J="b2*T*J/(T + J) - g*J + m*(I - J)",
    ),
    "children and adults": case(
        "b*(a/(a + mu)/(g + mu) + mu/(a + mu)*(1 + a/(g + mu))/(g + a + mu))",
        f"{SIR} a=0.07 S=1",
        "I J",
        S="mu - b*S*(I + J) - (a + mu)*S",
        T="a*S - b*T*(I + J) - mu*T",
        I="b*S*(I + J) - (g + a + mu)*I",
        J="b*T*(I + J) + a*I - (g + mu)*J",
    ),
    "treatment that saturates": case(
        "b*(1 + e*r/(g + mu))/(r + mu)",
        f"{SIR} r=0.3 e=0.1 S=1",
        "I T",
        S="mu - b*S*(I + e*T) - mu*S",
        I="b*S*(I + e*T) - r*I/(1 + 5*I) - mu*I",
        T="r*I/(1 + 5*I) - (g + mu)*T",
    ),
    "saturating incidence and a count of cases": case(
        "b*3/(g + mu)",
        f"{SIR} S=1",
        "I C",
        S="mu - b*S*(1 - exp(-3*I)) - mu*S",
        I="b*S*(1 - exp(-3*I)) - (g + mu)*I",
        C="g*I",
    ),
    "an uninfected count of cases": case(
        "b/g", "b=0.5 g=0.2 S=0.99", "I", S="-b*S*I", I="b*S*I - g*I", R="g*I", C="b*S*I"
    ),
    "a count of cases before the recovered": case(
        "b/g", "b=0.5 g=0.2 S=0.99", "I", S="-b*S*I", I="b*S*I - g*I", C="b*S*I", R="g*I"
    ),
    "a count of deaths": case(
        "b/(g + mu)", f"{SIR} S=0.99", "I", S="mu - b*S*I - mu*S", I="b*S*I - (g + mu)*I", D="mu*(S + I)"
    ),
    "a total as a state": case(
        "b*(1 - p)/(g + mu)",
        f"{SIR} A=3 p=0.3 N=100",
        "I",
        N="A - mu*N",
        V="p*A - mu*V",
        I="b*I*(N - I - V)/N - (g + mu)*I",
    ),
    "a total as a state, multiplied out": case(
        "b*(1 - p)/(g + mu)",
        f"{SIR} p=0.3 N=1",
        "I",
        N="mu - mu*N",
        V="p*mu - mu*V",
        I="b*I*N - b*I^2 - b*I*V - (g + mu)*I",
    ),
    "without units": case("R", "R=3 e=0.01 S=1", "I", S="e*(R - S) - S*I", I="(S - 1)*I"),
    "relapses triggered by bites": case(
        "b/(g + mu - p*g*k*5/(k*5 + mu))",
        f"{SIR} p=0.5 k=0.01 S=1",
        "I L",
        S="mu - b*S*I - mu*S",
        M="5 - M",
        I="b*S*I + k*M*L - (g + mu)*I",
        L="p*g*I - k*M*L - mu*L",
    ),
    "a closed host and a closed vector": case(
        "a^2*b*c*m/(r*g)",
        f"{ROSS} H=200 S=H-3 I=3 U=m*H-7 V=7",
        "I V",
        "V",
        S="r*I - a*b*V*S/(S + I)",
        I="a*b*V*S/(S + I) - r*I",
        U="g*V - a*c*U*I/(S + I)",
        V="a*c*U*I/(S + I) - g*V",
    ),
    "two sexes": case("sqrt(b*c)/g", "b=0.5 c=0.3 g=0.2", "M F", M="b*F*(1 - M) - g*M", F="c*M*(1 - F) - g*F"),
    "births switched off": case(
        "b/g", "b=0.5 g=0.2 mu=0 S=0.99", "I", S="mu - b*S*I - mu*S", I="b*S*I - (g + mu)*I", R="g*I - mu*R"
    ),
    "fixed latency and then a fixed infectious period": case(
        "b*exp(-mu*tau)*(1 - exp(-mu*w))/mu",
        "b=0.5 mu=0.01 tau=3 w=5 S=1",
        "E I",
        sections={"definitions": {"new": "b*S*I", "onset": "new(t - tau)*exp(-mu*tau)"}},
        S="mu - new - mu*S",
        E="new - onset - mu*E",
        I="onset - onset(t - w)*exp(-mu*w) - mu*I",
    ),
    "latency and then a fixed infectious period": case(
        "b*w",
        "b=0.5 s=0.3 w=5",
        "E I",
        E="b*I*(1 - E - I) - s*E",
        I="s*E - s*E(t - w)",
    ),
    "no equation for the recovered": case("b/g", "b=0.5 g=0.2 S=0.99", "I", S="-b*S*I", I="b*S*I - g*I"),
    "plain numbers": case("2.5", "S=0.99 I=0", "E I", S="-0.5*S*I", E="0.5*S*I - E/3", I="E/3 - 0.2*I", R="0.2*I"),
    "early growth": case("b/g", "b=0.5 g=0.2 s=0.3", "E I", E="b*I - s*E", I="s*E - g*I"),
    "SIS as a logistic equation": case("b/g", "b=0.5 g=0.2", "I", I="b*I - b*I^2 - g*I"),
    "SIS with a bracket": case("b*(1 - p)/g", "b=0.5 g=0.2 p=0.3", "I", I="(b*(1 - p - I) - g)*I"),
}
