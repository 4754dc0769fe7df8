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

count_tables() {
    sql "SELECT count(*) FROM pg_tables WHERE schemaname = current_schema()"
}

# TimescaleDB 2.19 and 2.20 dump a compressed batch of nulls as Bg==, and cannot read that back. A plain null means the
# same in a column without a default, and ours that may be null have none.
mend_null_batches() {
    tab=$(printf '\t')
    LC_ALL=C sed '/^COPY _timescaledb_internal\.compress_hyper_.* FROM stdin;$/,/^\\\.$/ {
        :again
        s/'"${tab}Bg==$tab/$tab"'\\N'"$tab"'/
        t again
        s/'"${tab}Bg==\$/$tab"'\\N/
    }'
}

pg_restore --list "$dump" >/dev/null
tables=$(count_tables)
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
case $installed in
2.19.* | 2.20.*)
    pg_restore --single-transaction --file - "$dump" | mend_null_batches |
        psql --no-psqlrc --quiet --set ON_ERROR_STOP=1 --dbname "$url" >/dev/null
    # If pg_restore failed, psql never got its COMMIT.
    tables=$(count_tables)
    [ "$tables" != 0 ] || exit 1
    ;;
*) pg_restore --single-transaction --dbname "$url" "$dump" ;;
esac
sql "SELECT timescaledb_post_restore()" >/dev/null
sql "ANALYZE"
echo "Restored."
