import pytest

from gridpab.cli import main as command


def wrapped_interrupt():
    """As a compiled module reports an interrupt that came while it loaded."""
    error = ImportError("initialization failed")
    error.__cause__ = KeyboardInterrupt()
    return error


def importing_raises(monkeypatch, error):
    def fail(name):
        raise error

    monkeypatch.setattr(command, "import_module", fail)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), wrapped_interrupt()])
def test_an_interrupt_during_start_up_is_quiet(monkeypatch, capsys, error):
    importing_raises(monkeypatch, error)
    try:
        status = command.main(["compute"])
    except KeyboardInterrupt:  # It would end the whole test run.
        status = None
    assert (status, capsys.readouterr().err) == (130, "")


def test_a_broken_installation_is_not_taken_for_an_interrupt(monkeypatch):
    importing_raises(monkeypatch, ImportError("no numpy"))
    with pytest.raises(ImportError, match="no numpy"):
        command.main(["compute"])
