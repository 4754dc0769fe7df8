#!/bin/sh
# Usage: restore.sh DUMP DATABASE_URL
# Restores a `pg_dump --format=custom` of Firedamp's database into an empty database, as a superuser.
# The users that own its tables must exist.
set -eu

dump=${1:?name the dump}
url=${2:?name the database to restore into}

sql() {
    psql --no-psqlrc --quiet --tuples-only --no-align --set ON_ERROR_STOP=1 --dbname "$url" --command "$1"
}

pg_restore --list "$dump" >/dev/null
tables=$(sql "SELECT count(*) FROM pg_tables WHERE schemaname = current_schema()")
if [ "$tables" != 0 ]; then
    echo "The database is not empty. Create a new one to restore into." >&2
    exit 1
fi

# A dump restores only into its own version of TimescaleDB, and a server may have several.
version=$(pg_restore --data-only --schema _timescaledb_catalog --table metadata --file - "$dump" |
    sed -n 's/^timescaledb_version[[:space:]]\([0-9a-z.-]*\).*/\1/p')
sql "CREATE EXTENSION IF NOT EXISTS timescaledb ${version:+VERSION '$version'}"
installed=$(sql "SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'")
if [ "$installed" != "${version:-$installed}" ]; then
    echo "The dump is of TimescaleDB $version, and the database has $installed. Create one from template0." >&2
    exit 1
fi
sql "SELECT timescaledb_pre_restore()" >/dev/null
# One job only: in parallel, TimescaleDB's catalogue is restored out of order.
pg_restore --single-transaction --dbname "$url" "$dump"
sql "SELECT timescaledb_post_restore()" >/dev/null
sql "ANALYZE"
echo "Restored."
