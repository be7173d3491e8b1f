import pytest

from gridpab import TableOptions, read_odps
from testkit.tables import BASE_POINT


@pytest.fixture
def read(tmp_path):
    def read(content, base_point=BASE_POINT, encoding="utf-8", **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return read_odps(path, base_point, TableOptions(**options))

    return read
