import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import select

from models.errors import InputError
from repsi.store import database as module
from repsi.store.database import open_database
from repsi.store.schema import FORMAT_VERSION, store_format
from tests.support import free_port


def stored_version(database):
    with database.read() as connection:
        return connection.execute(select(store_format.c.version)).scalar_one()


def test_workers_that_start_together_create_the_store_once(db):
    with ThreadPoolExecutor(4) as pool:
        opened = list(pool.map(open_database, [db] * 4))
    assert [stored_version(database) for database in opened] == [FORMAT_VERSION] * 4


def test_a_newer_store_is_refused(db):
    with open_database(db).write() as connection:
        connection.execute(store_format.update().values(version=FORMAT_VERSION + 1))
    with pytest.raises(InputError, match="Upgrade repsi"):
        open_database(db)


def test_a_failed_migration_leaves_the_store_as_it_was(db, monkeypatch):
    before = open_database(db)
    monkeypatch.setattr(module, "FORMAT_VERSION", FORMAT_VERSION + 2)
    monkeypatch.setitem(
        module.MIGRATIONS, FORMAT_VERSION, lambda c: c.exec_driver_sql("CREATE TABLE t (a INT)")
    )
    monkeypatch.setitem(
        module.MIGRATIONS, FORMAT_VERSION + 1, lambda c: c.exec_driver_sql("no such statement")
    )
    with pytest.raises(InputError):
        open_database(db)
    assert stored_version(before) == FORMAT_VERSION
    monkeypatch.setitem(module.MIGRATIONS, FORMAT_VERSION + 1, lambda c: c.exec_driver_sql("DROP TABLE t"))
    assert stored_version(open_database(db)) == FORMAT_VERSION + 2


def test_another_programs_tables_are_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE alerts (a)")
    with pytest.raises(InputError, match="another program's table 'alerts'"):
        open_database(str(tmp_path / "other.db"))


def test_an_unreachable_database_is_named_without_its_password():
    with pytest.raises(InputError, match="cannot open the store") as caught:
        open_database(f"postgresql://desk:hunter2secret@127.0.0.1:{free_port()}/repsi")
    assert "hunter2secret" not in str(caught.value)
