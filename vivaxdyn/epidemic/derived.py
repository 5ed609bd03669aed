"""Builds a model from expressions, with no detour through text."""

from vivaxdyn.model.expansion import Expansion
from vivaxdyn.model.model import Model, _independent_values
from vivaxdyn.model.spec import Spec


def model_of(spec: Spec) -> Model:
    model, expansion = object.__new__(Model), Expansion(spec)
    model._bind(spec, expansion, _independent_values(spec, expansion.independent), expansion.initial_values(spec))
    return model
