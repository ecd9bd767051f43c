"""A fuzz of the parser of terms and all behind it: python -m tests.fusion_sources.terms.fuzz"""

import numpy as np

from tests.fuzzing import fuzz

SEEDS = [
    "a*b, log(b), abs(u)**2*u, a > 0, -a**-2/(1.5e3 - b)",
    "poly(a, b, degree=2)",
    "lags(a*b, 0, 3), lags(y, 1, 2)",
    "smooth(lags(c, first=0, last=1), 100)",
    "levels(mode)*a, levels(mode, \"eco\", 'it''s', -2)",
    "cycle(1d, 2), cycle(0.5h)*a",
    "hinges(speed, -3, 0, 12)",
    "memory_poly(u, depth=3, order=2)",
    "max(`a ``b`` (°C)`, PM2.5) != angle(conj(u))",
]


def survive(text):
    """Any text gives one line of error, or columns whose names are terms for the same values."""
    from fusion_sources import Terms
    from fusion_sources.terms.evaluation import Program
    from fusion_sources.terms.expansion import expand, unlisted
    from fusion_sources.terms.nodes import named
    from fusion_sources.terms.syntax import TermError, parse

    try:
        trees = parse(text)
        features = expand(trees, "y", dict.fromkeys(unlisted(trees), ("on", "off")), pi=True)
    except TermError as error:
        refusal = str(error)
    else:
        refusal = None
    if refusal is not None:
        assert refusal.isprintable()
        assert len(refusal) < 2500
        return
    program, values = Program(features), np.array([-1.5, 0.0, 2.0])
    inputs = {name: values for feature in features for name in feature.node.inputs}
    g, _ = program.run(inputs, np.arange(3), {}, np.dtype(float))
    assert g.shape == (3, len(features))
    node = features[0].node
    kinds = {own.kind for own in Program(features[:1]).nodes}
    if "column" in kinds and kinds <= {"column", "number", "apply"}:
        try:
            assert Terms(node.text).names == (named(node).name,)
        except TermError as error:
            assert "nested" in str(error)  # noqa: PT017


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["fusion_sources.terms", "fusion_sources.spans"]):
        import fusion_sources.terms.frames  # noqa: F401

    fuzz(lambda data: survive(data.decode(errors="replace")), [*map(str.encode, SEEDS)])
