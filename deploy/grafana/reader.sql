-- A role that can read the views of the schema `reporting`, for every site, and nothing else.
-- Run this in Firedamp's database, then set the role's password with \password firedamp_reader.
CREATE ROLE firedamp_reader LOGIN;
ALTER ROLE firedamp_reader SET default_transaction_read_only = on;
ALTER ROLE firedamp_reader SET statement_timeout = '30s';
GRANT USAGE ON SCHEMA reporting TO firedamp_reader;
GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO firedamp_reader;
