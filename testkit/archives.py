"""Zip archives made in memory."""

import io
import zipfile


def zipped(files):
    """`files` maps each name to its text or bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()
