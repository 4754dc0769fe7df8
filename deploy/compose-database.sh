#!/bin/sh
# Usage: compose-database.sh backup|restore DUMP
# Backs up or restores the database of compose.yaml, with the programs in its own container.
set -eu

here=$(dirname "$0")
dump=${2:?Usage: compose-database.sh backup|restore DUMP}

compose() { docker compose --file "$here/compose.yaml" "$@"; }
inside() { compose exec -T timescaledb "$@"; }
sql() { inside psql --no-psqlrc --quiet --set ON_ERROR_STOP=1 --username firedamp --dbname postgres >/dev/null; }

backup() {
    # A dump that fails must not take the place of an earlier one. mktemp also keeps it from other users.
    partial=$(mktemp "$dump.XXXXXX")
    trap 'rm -f "$partial"' EXIT
    inside pg_dump --username firedamp --format=custom firedamp </dev/null >"$partial"
    mv "$partial" "$dump"
    echo "Backed up to $dump."
}

# The present database is not touched until the dump has been restored beside it, and is then kept.
restore() {
    [ -r "$dump" ] || { echo "Cannot read $dump." >&2; exit 1; }
    compose up --detach --wait timescaledb
    sql <<SQL
SET client_min_messages = warning;
DROP DATABASE IF EXISTS firedamp_restoring WITH (FORCE);
CREATE DATABASE firedamp_restoring TEMPLATE template0;
SQL
    # shellcheck disable=SC2016
    inside sh -ec 'copy=$(mktemp); trap "rm -f $copy" EXIT; cat >"$copy"; sh -c "$1" restore.sh "$copy" "$2"' \
        sh "$(cat "$here/restore.sh")" "user=firedamp dbname=firedamp_restoring" <"$dump"

    compose stop api consumer worker
    replaced=firedamp_before_$(date -u +%Y%m%d_%H%M%S)
    # TimescaleDB's scheduler connects to every database that it may, and one in use cannot be renamed.
    trap 'echo "ALTER DATABASE firedamp ALLOW_CONNECTIONS true" | sql' EXIT
    sql <<SQL
ALTER DATABASE firedamp ALLOW_CONNECTIONS false;
ALTER DATABASE firedamp_restoring ALLOW_CONNECTIONS false;
SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname IN ('firedamp', 'firedamp_restoring');
BEGIN;
ALTER DATABASE firedamp RENAME TO $replaced;
ALTER DATABASE firedamp_restoring RENAME TO firedamp;
COMMIT;
SQL
    echo "The roles are stopped, and the database from before is kept as $replaced."
    echo "Go on from step 4 of \"Backup and restore\" in docs/deployment.md."
}

case $1 in
backup | restore) "$1" ;;
*) echo "Usage: compose-database.sh backup|restore DUMP" >&2; exit 2 ;;
esac
