"""Long silences without rollups, and a guard that keeps an older engine from undoing a newer one's work."""

from alembic import op

revision = "0013"
down_revision = "0012"

SILENCES = "ALTER TABLE rollup_state ADD COLUMN silences timestamptz[] NOT NULL DEFAULT '{}'"

REFUSE = """
CREATE FUNCTION refuse_older_engine(site text, engine integer) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION USING
        MESSAGE = 'site ' || site || ' was rolled up by engine ' || engine || ', which is newer than this worker',
        HINT = 'To go back to an older release, stop the newer workers and run UPDATE rollup_state SET engine = 0.',
        ERRCODE = 'restrict_violation';
END $$
"""

# Every pass ends by writing its engine, so this rolls back all that an older one has done.
KEEP_ENGINE = """
CREATE FUNCTION keep_engine() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM refuse_older_engine(OLD.site, OLD.engine);
    RETURN NULL;
END $$
"""

# Engine 1 does not say which it is. Its pass begins by removing the marks, so this stops it before it has kept the site
# for a whole recompute.
KEEP_MARKS = """
CREATE FUNCTION keep_marks() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM refuse_older_engine(site, engine) FROM rollup_state
    WHERE site IN (SELECT site FROM removed) AND engine > 1;
    RETURN NULL;
END $$
"""

TRIGGERS = (
    """CREATE TRIGGER keep_engine BEFORE UPDATE OF engine ON rollup_state FOR EACH ROW
       WHEN (NEW.engine < OLD.engine AND NEW.engine > 0) EXECUTE FUNCTION keep_engine()""",
    """CREATE TRIGGER keep_marks AFTER DELETE ON stale REFERENCING OLD TABLE AS removed FOR EACH STATEMENT
       WHEN (coalesce(current_setting('firedamp.engine', true), '') = '') EXECUTE FUNCTION keep_marks()""",
)


def upgrade() -> None:
    for statement in (SILENCES, REFUSE, KEEP_ENGINE, KEEP_MARKS, *TRIGGERS):
        op.get_bind().exec_driver_sql(statement)
