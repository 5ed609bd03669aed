"""Short ways to write a model and to read a diagram."""

import vivaxdyn as vd


def model(equations, parameters=None, initial=None, **sections):
    """Each state starts at 0.5 unless `initial` says otherwise."""
    states = dict.fromkeys(equations, 0.5) | (initial or {})
    return vd.Model(states=states, parameters=parameters or {}, equations=equations, **sections)


def oscillator(growth, turning="1", parameters=None, more=None):
    """r' = r*growth and angle' = turning, where both may use r2 = r^2."""
    equations = {"x": f"({growth})*x - ({turning})*y", "y": f"({turning})*x + ({growth})*y"} | (more or {})
    return model(equations, parameters or {"p": 0}, definitions={"r2": "x^2 + y^2"})


def points(diagram, kind):
    return [point for point in diagram.points if point.kind == kind]


def places(diagram, kind):
    """The first parameter at each special point of this kind."""
    return [next(iter(point.parameters.values())) for point in points(diagram, kind)]


def branches(diagram, kind):
    return [branch for branch in diagram.branches if branch.kind == kind]


def samples(diagram, kind):
    return [sample for sample in diagram.samples if sample.kind == kind]


def reasons(branch):
    return sorted(end.reason for end in branch.ends)
