#!/bin/sh
# Usage: kafka-acls.sh service USER      KAFKA_OPTIONS...
#        kafka-acls.sh gateway USER SITE KAFKA_OPTIONS...
# Grants a Kafka user what Firedamp's roles need, or what one site's gateway needs, and no more.
# KAFKA_OPTIONS, such as --bootstrap-server and --command-config, go to the tool in $KAFKA_HOME/bin.
set -eu

topic=${FIREDAMP_KAFKA_TOPIC:-firedamp.readings}
group=${FIREDAMP_KAFKA_GROUP:-firedamp}
kind=${1:?say service or gateway}
user=${2:?name the Kafka user}
shift 2

allow() {
    "${KAFKA_HOME:?set it to the folder of an Apache Kafka release}/bin/kafka-acls.sh" \
        --add --allow-principal "User:$user" "$@"
}

case $kind in
service)
    allow --topic "$topic" --operation Create --operation Write --operation Read --operation DescribeConfigs "$@"
    allow --topic "$topic." --resource-pattern-type prefixed --operation Read --operation DescribeConfigs "$@"
    allow --group "$group" --operation Read "$@"
    # To give a new topic no less than the cluster's default replication.
    allow --cluster --operation DescribeConfigs "$@"
    ;;
gateway)
    site=${1:?name the site}
    shift
    # Literal: as a prefix, north would also cover north-gob.
    allow --topic "$topic.$site" --resource-pattern-type literal --operation Write "$@"
    ;;
*)
    echo "say service or gateway, not $kind" >&2
    exit 2
    ;;
esac
