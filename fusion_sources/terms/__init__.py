"""Terms: how g is built from a source's columns.

A term's text is parsed (`syntax`), expanded into the columns of g (`expansion`, `nodes`) and
computed (`evaluation`). A `recipe` holds all that a model must remember of this, and a
`history` where its lags and means had come to.
"""
