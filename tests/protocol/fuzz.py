"""A fuzz of the decoder and the center behind it: python -m tests.protocol.fuzz"""

from tests.fuzzing import fuzz

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["protocol", "fusion_center"]):
        from tests.protocol.frames import FRAMES, survive

    fuzz(survive, FRAMES)
