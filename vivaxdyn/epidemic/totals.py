"""The totals that a model conserves, and the populations whose births and deaths restore a fixed size."""

from collections.abc import Iterator
from dataclasses import dataclass

from vivaxdyn.epidemic.populations import Populations
from vivaxdyn.epidemic.terms import signed_total
from vivaxdyn.model.calculus import evaluate
from vivaxdyn.model.conservation import conservation_laws
from vivaxdyn.model.expression import number, symbol
from vivaxdyn.model.printing import to_text


@dataclass(frozen=True)
class Total:
    """`expression` starts at `initial` and tends to `value` at `rate`. It is conserved where the rate is zero."""

    expression: str
    initial: float
    value: float
    rate: float


def totals_of(populations: Populations) -> tuple[Total, ...]:
    return (*_conserved(populations), *_restored(populations))


def _conserved(populations: Populations) -> Iterator[Total]:
    view = populations.view
    for law in conservation_laws(populations.model):
        weights = dict(zip(view.field.states, map(float, evaluate(law.weights, view.values)), strict=True))
        if law.memory:
            for transit in populations.transits:
                share = -weights[transit.state] if transit.is_counted else weights[transit.state]
                weights[transit.text] = weights.get(transit.text, 0) + share
        parts = [(number(float(f"{abs(weight):.12g}")) * symbol(name), weight) for name, weight in weights.items()]
        text = to_text(signed_total([part if weight > 0 else -part for part, weight in parts if weight]))
        level = float(evaluate([law.total], view.values)[0])
        yield Total(text, level, level, 0.0)


def _restored(populations: Populations) -> Iterator[Total]:
    for group in populations.groups:
        births, rate = populations.balance(group) or (0, 0)
        if rate > 0:
            text = " + ".join([*group, *(transit.text for transit in populations.travelling(group))])
            yield Total(text, populations.size_at_start(group), float(births / rate), float(rate))
