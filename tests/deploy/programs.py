"""Debian's Prometheus and PostgreSQL tools, and the files that are shipped for them."""

import os
import shutil
import subprocess

import psycopg
import yaml
from sqlalchemy import make_url

from tests.support import ROOT, unavailable

DEPLOY = ROOT / "deploy"


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def run(name, *arguments, stdin=None):
    """The output of a program that must succeed."""
    done = subprocess.run(
        [program(name), *arguments], input=stdin, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def shipped(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def install_views(postgres, db, folder, password="it's secret"):
    (folder / "reader_password").write_text(password)
    command = [postgres.programs / "psql", "--no-psqlrc", "--file", DEPLOY / "postgres/reporting.sql", db]
    env = os.environ | {"REPSI_READER_PASSWORD_FILE": str(folder / "reader_password")}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=False)


def reader(db):
    """A connection as the user that Grafana is given."""
    sources = shipped("grafana/provisioning/datasources/repsi.yml")["datasources"]
    [user] = [source["user"] for source in sources if "user" in source]
    return psycopg.connect(str(make_url(db).set(username=user)), autocommit=True)
