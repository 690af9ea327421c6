import pytest

from models.errors import InputError
from repsi.access import token_for


def test_only_loopback_goes_without_a_token(monkeypatch, tmp_path):
    assert [token_for(host) for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    for host in ("0.0.0.0", "", "desk.invalid"):
        with pytest.raises(InputError, match="Set REPSI_TOKEN"):
            token_for(host)
    monkeypatch.setenv("REPSI_TOKEN", "short")
    with pytest.raises(InputError, match="16 or more"):
        token_for("0.0.0.0")
    (tmp_path / "token").write_text("sixteen-letters-or-more\n")
    monkeypatch.setenv("REPSI_TOKEN_FILE", str(tmp_path / "token"))
    assert token_for("0.0.0.0") == "sixteen-letters-or-more"
