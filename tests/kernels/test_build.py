"""build.py, beside a kernel of the test's own."""

import ctypes
import runpy
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridpab.kernels import build


@pytest.fixture
def folder(tmp_path):
    for name in ("build.py", "kernels.h"):
        shutil.copy(build.FOLDER / name, tmp_path)
    return tmp_path


def builder(folder, answer, newline="\n"):
    """`library_of`, as a process would have it that starts after this edit."""
    text = f'#include "kernels.h"\nKERNEL int64_t answer(void) {{ return {answer}; }}\n'
    (folder / "answer.c").write_text(text, newline=newline)
    module = runpy.run_path(str(folder / "build.py"))
    module["sources"]()
    return module["library_of"]


def answer_of(library_of):
    return ctypes.CDLL(library_of("plain")).answer()


def test_all_who_miss_the_library_at_once_get_a_whole_one_and_it_follows_its_sources(folder):
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(answer_of, [builder(folder, 41)] * 4)) == [41] * 4
    assert answer_of(builder(folder, 42)) == 42
    (only,) = folder.glob("built/plain-*")
    assert builder(folder, 42, newline="\r\n")("plain") == only


def test_a_library_never_gets_the_name_of_other_sources(folder):
    started_earlier = builder(folder, 41)
    builder(folder, 42)
    with pytest.raises(OSError, match="sources have changed"):
        started_earlier("plain")
    assert not list(folder.glob("built/plain-*"))


def test_a_failed_build_gives_the_compilers_words(folder):
    with pytest.raises(OSError, match=r"answer\.c:2.*no_such_name"):
        builder(folder, "no_such_name")("plain")
