"""Many models in one process: `Models` for data frames, and the table in which they are kept.

`fit`, `Models` and `spark` all make the `Model` records of `model.py`, and `center` starts from
them.
"""
