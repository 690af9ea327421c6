#!/usr/bin/env bash
# Runs one Apache Kafka node on 127.0.0.1, in the foreground, for trials and tests. Needs Java 17 and Maven.
#
#   deploy/kafka.sh [PORT [DATA_DIR]]    start (default: 9092, and a folder in the cache)
#   deploy/kafka.sh --fetch              only copy Kafka's jars from Maven Central into the cache
#
# KAFKA_CONTROLLER_PORT defaults to PORT + 1. KAFKA_PROPERTIES names a file of further broker settings.
set -euo pipefail

version=4.1.2
cache="${XDG_CACHE_HOME:-$HOME/.cache}/repsi"
jars="$cache/kafka-$version"

fetch() {
  [ -d "$jars" ] && return
  echo "Fetching Apache Kafka $version into $jars" >&2
  mkdir -p "$cache"
  local work
  work=$(mktemp -d "$cache/fetch.XXXXXX")
  cat >"$work/pom.xml" <<POM
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>repsi</groupId><artifactId>kafka</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>$version</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>
POM
  mvn --batch-mode --quiet --file "$work/pom.xml" dependency:copy-dependencies -DoutputDirectory="$work/jars" >&2
  # Renamed last, so that an interrupted download is never taken for a whole one.
  [ -d "$jars" ] || mv "$work/jars" "$jars"
  rm -rf "$work"
}

fetch
[ "${1:-}" = --fetch ] && exit 0

port=${1:-9092}
data=${2:-$cache/kafka-data-$port}
controller=${KAFKA_CONTROLLER_PORT:-$((port + 1))}
mkdir -p "$data"
cat - "${KAFKA_PROPERTIES:-/dev/null}" >"$data/server.properties" <<PROPERTIES
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:$controller
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$controller
advertised.listeners=PLAINTEXT://127.0.0.1:$port
log.dirs=$data/log
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
PROPERTIES

java=(java -Xmx768m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp "$jars/*")
if [ ! -f "$data/log/meta.properties" ]; then
  "${java[@]}" kafka.tools.StorageTool format --cluster-id cmVwc2ktbG9jYWwta2Fma2 --config "$data/server.properties"
fi
echo "Starting Kafka at kafka://127.0.0.1:$port" >&2
exec "${java[@]}" kafka.Kafka "$data/server.properties"
