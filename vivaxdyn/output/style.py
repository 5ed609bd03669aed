"""The look that all figures share: colours, axis labels and new Axes."""

from typing import TYPE_CHECKING

from vivaxdyn.model.model import Model, Symbolic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under each kind of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, YELLOW = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#F0E442",
)
GREY = "#8C8C8C"
FIGURE_SIZE = (6.4, 4.2)


def axes_or_new(ax: "Axes | None") -> "Axes":
    """The caller's Axes, or those of a new pyplot figure, which a notebook or `plt.show()` displays."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """Text from a model file, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(model: Model, name: str) -> str:
    """A state, definition, parameter or `t`, with its unit."""
    spec = Symbolic(model).spec
    entry = {**spec.parameters, **spec.states, **spec.definitions}.get(name)
    unit = spec.time_unit if name == "t" else entry.unit if entry else ""
    return literal(f"{name} ({unit})" if unit not in ("", "1") else name)
