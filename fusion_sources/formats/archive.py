"""What a zip archive holds. Workbooks and NumPy's npz files are zip archives too."""

import zipfile
from pathlib import PurePosixPath

from fusion_sources.transport.stream import seekable

_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}


def members(whole: str | bytes) -> list[str] | None:
    """The files, without those that a file manager adds. None for a workbook, whole or not."""
    try:
        with zipfile.ZipFile(seekable(whole)) as archive:
            names = [member.filename for member in archive.infolist() if member.file_size]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return None
    if _WORKBOOK_PARTS.intersection(names):
        return None
    return [
        name
        for name in dict.fromkeys(names)
        if not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
    ]
