"""Reading a file through the commands' own options."""

import numpy as np

from sparse_fusion.options.files import FileOptions


def opened(path, **options):
    return FileOptions(**{"target": "y"} | options).open(str(path))


def rows(source):
    """All samples, each g followed by y."""
    return np.vstack([np.column_stack(batch) for batch in source.batches()]).tolist()


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
