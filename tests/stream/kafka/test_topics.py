import json
import shutil
import subprocess
from contextlib import closing

import pandas as pd
import pytest

from repsi.broker import Broker
from tests.servers import Kafka
from tests.stream import hungary
from tests.stream.service import Worker, small_market
from tests.support import free_port, repsi, unavailable, wait_for

PASSWORD = "kafka-password-1"


def test_the_hungarian_history_through_kafka(shared, kafka, prefix, tmp_path):
    market, data = hungary.files(shared)
    env = {"REPSI_TOPIC_PREFIX": prefix}
    assert repsi("feed", market, data, "--to", kafka.address, env=env).returncode == 0
    with closing(Broker.parse(kafka.address).producer()) as producer:
        for body in (b"\xff not json", None):
            producer.send(f"{prefix}.ticks", body, b"hu").get(60)

    def messages(topic):
        return [json.loads(record.value) for record in kafka.read(f"{prefix}.{topic}")]

    with Worker(
        tmp_path, market, "--db", tmp_path / "repsi.db", "--broker", kafka.address, env=env
    ) as worker:
        wait_for(
            lambda: [m["alert"] for m in messages("alerts")] == ["market_silent"],
            "the one alert that is news",
        )
        hungary.assert_expected_index(worker.table("hu"), shared)
        assert worker.level_alerts("hu") == hungary.expected_alerts(shared)
        assert worker.stop() == 0

    closed = pd.json_normalize([m for m in messages("index") if not m["provisional"]])
    closed = closed.rename(columns=lambda name: name.replace("segments.", "segment_"))
    hungary.assert_expected_index(closed.assign(date=pd.to_datetime(closed["date"])), shared)
    assert set(closed["schema_version"]) == {1}
    assert pd.Series(m["reason"] for m in messages("rejected")).value_counts().to_dict() == {
        "weekend": 62,
        "malformed": 2,
    }


@pytest.fixture
def secured(tmp_path):
    """A broker with a SASL_SSL listener, its address, and the variables that reach it."""
    if not shutil.which("openssl"):
        unavailable("openssl is not installed")
    key, certificate, port, plain = tmp_path / "key.pem", tmp_path / "cert.pem", free_port(), free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=kafka"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    (tmp_path / "store.pem").write_text(key.read_text() + certificate.read_text())
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{port}"
    properties = f"""
listeners={listeners},CONTROLLER://127.0.0.1:{{controller}}
advertised.listeners={listeners}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
ssl.keystore.type=PEM
ssl.keystore.location={tmp_path / "store.pem"}
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_ssl.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule \
required user_desk="{PASSWORD}";
"""
    server = Kafka(tmp_path, plain, properties).start()
    env = {"SECURITY": "SASL_SSL", "USERNAME": "desk", "PASSWORD": PASSWORD, "CA_FILE": str(certificate)}
    yield server, f"kafka://127.0.0.1:{port}", {f"REPSI_KAFKA_{name}": value for name, value in env.items()}
    server.stop()


def test_tls_and_sasl(secured, tmp_path):
    server, address, env = secured
    days = pd.bdate_range("2024-01-01", periods=9, name="date")
    pd.DataFrame({"volume": range(9)}, days).to_csv(tmp_path / "d.csv")
    feed = ("feed", small_market(tmp_path), tmp_path / "d.csv", "--to", address)
    with Worker(tmp_path, feed[1], "--db", tmp_path / "repsi.db", "--broker", address, env=env) as worker:
        assert repsi(*feed, env=env).returncode == 0
        wait_for(lambda: len(server.read("repsi.index")) >= 6, "the index on its topic")
        assert PASSWORD not in worker.log
    for wrong in ({"REPSI_KAFKA_PASSWORD": "wrong-password"}, {"REPSI_KAFKA_CA_FILE": ""}):
        refused = repsi(*feed, env=env | wrong)
        assert (refused.returncode, refused.stderr.count("error: cannot use the broker")) == (2, 1), (
            refused.stderr
        )
        assert "wrong-password" not in refused.stderr
        assert "Traceback" not in refused.stderr
