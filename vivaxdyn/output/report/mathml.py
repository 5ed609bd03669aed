"""LaTeX as MathML, which a browser typesets with no script, font file or network."""

from itertools import pairwise
from xml.etree.ElementTree import Element, fromstring, tostring

from latex2mathml.converter import convert
from markupsafe import Markup


def typeset(latex: str) -> Markup:
    """A browser never breaks a formula, so each outermost term is one of its own, and a narrow screen wraps them."""
    (row,) = fromstring(convert(latex).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "", 1))
    for parent in row.iter():
        for before, item in pairwise(parent):
            if item.text == "−" and before.text in ("=", "(", ","):
                item.set("form", "prefix")
    terms: list[Element] = []
    depth, previous = 0, ""
    for item in row:
        sign = item.text if item.tag == "mo" else ""
        if not terms or (sign in ("+", "−", "=") and not depth and previous != "="):
            terms.append(Element("math", displaystyle="true"))
            if len(terms) > 1:
                item.set("form", "infix")
        terms[-1].append(item)
        depth, previous = depth + (sign == "(") - (sign == ")"), sign or ""
    return Markup("").join(Markup(tostring(term, encoding="unicode", short_empty_elements=False)) for term in terms)
