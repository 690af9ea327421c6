import datetime

import psycopg
import pytest

from tests.deploy.programs import install_views, reader
from tests.stream.monitor.bench import Bench
from tests.stream.service import small_market, small_ticks, weekdays

DAYS = weekdays(40, datetime.date(2024, 6, 3))
KEYS = rf"""
title = "A \u0000 and a \\u0000"
changes = [
    {{ date = {DAYS[30]}, thresholds = {{ critical = 0.7 }} }},
    {{ date = {DAYS[20]}, thresholds = {{ warning = 0.6 }} }},
    {{ date = {DAYS[25]}, weights = {{ money = 1 }} }},
]
"""


@pytest.fixture(scope="module")
def served(postgres, tmp_path_factory):
    """A market with a revised history and an open day, and a reader's connection."""
    folder, db = tmp_path_factory.mktemp("views"), postgres.new_database()
    bench = Bench(db, small_market(folder, extra=KEYS))
    # Twice, as each `docker compose up` does it again.
    for _ in range(2):
        installed = install_views(postgres, db, folder)
        assert installed.returncode == 0, installed.stderr
    with reader(db) as store:
        assert store.execute("SELECT * FROM reporting.index_history").fetchall() == []
        bench.send(small_ticks("m", DAYS))
        bench.tick("spread", DAYS[-3], 99, daily=True)
        bench.idle()
        yield bench, lambda query: store.execute(query).fetchall()
    bench.database.close()


def test_the_history_is_that_of_the_service_with_the_open_day_marked(served):
    bench, rows = served
    history = bench.history()
    found = rows("SELECT date::text, level, provisional, index FROM reporting.index_history ORDER BY date")
    days, levels, provisional, index = map(list, zip(*found, strict=True))
    assert days == list(history["date"].astype(str)) == DAYS[3:]
    assert levels == list(history["level"])
    assert provisional == [day == DAYS[-1] for day in days]
    assert index == pytest.approx(list(history["index"]))
    money = rows(
        "SELECT stress, contribution FROM reporting.segment_history WHERE segment = 'money' ORDER BY date"
    )
    assert [stress for stress, _ in money] == pytest.approx(list(history["segment_money"]))
    assert [part for _, part in money] == pytest.approx(list(history["contribution_money"]))


def test_revisions_and_alerts_stay_on_record(served):
    bench, rows = served
    revised = rows(f"SELECT revision, current FROM reporting.index_revisions WHERE date = '{DAYS[-3]}'")
    assert sorted(revised) == [(0, False), (1, True)]
    expected = [(each.id, each.alert, each.index, each.withdrawn) for each in bench.alerts(withdrawn=True)]
    assert expected
    assert sorted(rows("SELECT alert_id, alert, index, withdrawn FROM reporting.alerts")) == sorted(expected)


@pytest.mark.parametrize(("day", "warning", "critical"), [(19, 0.5, 0.62), (20, 0.6, 0.62), (30, 0.6, 0.7)])
def test_each_day_has_the_thresholds_then_in_force(served, day, warning, critical):
    found = served[1](
        f"SELECT threshold, value FROM reporting.thresholds WHERE in_force @> date '{DAYS[day]}'"
    )
    assert sorted(found) == [("critical", critical), ("exit", 0.35), ("warning", warning)]


def test_a_nul_in_a_title_breaks_no_view(served):
    [(title, revising)] = served[1]("SELECT title, revising FROM reporting.markets")
    assert title.startswith("A \ufffd and a ")
    assert not revising


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT * FROM public.outbox",
        "DELETE FROM public.markets",
        "DELETE FROM reporting.index_revisions",
        "CREATE TABLE reporting.mine ()",
        "CREATE TABLE public.mine ()",
    ],
)
def test_the_reader_can_only_read_the_views(served, statement):
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        served[1](statement)


def test_the_script_asks_for_the_tables_and_a_password_first(tmp_path, postgres):
    db = postgres.new_database()
    assert "Start `repsi run` on it first" in install_views(postgres, db, tmp_path).stderr
    with psycopg.connect(db) as connection:
        connection.execute("CREATE TABLE repsi_format (version integer)")
    refused = install_views(postgres, db, tmp_path, password="")
    assert refused.returncode != 0
    assert "needs a password" in refused.stderr
