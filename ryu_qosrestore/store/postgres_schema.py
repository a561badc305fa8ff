"""The tables and functions in PostgreSQL, and the steps that bring older ones up to date.

Each call of the store is one statement, and so one transaction that waits for no client. Whatever
changes anything locks the one row of `qosrestore_lease` first.
"""

from collections.abc import Sequence

from ryu_qosrestore.store.shared import COUNT_BITS

_CREATE = f"""
CREATE TABLE qosrestore_lease (
    is_only_row boolean PRIMARY KEY DEFAULT true CHECK (is_only_row),
    holder text NOT NULL DEFAULT '',
    url text NOT NULL DEFAULT '',
    expires timestamptz NOT NULL DEFAULT '-infinity',
    renewals bigint NOT NULL DEFAULT 0,
    revision bigint NOT NULL DEFAULT 0,
    began_after bigint NOT NULL DEFAULT 0,
    found_behind bigint NOT NULL DEFAULT 0,
    purged bigint NOT NULL DEFAULT 0,  -- deletions up to this revision are forgotten
    history uuid NOT NULL DEFAULT gen_random_uuid()  -- drawn anew when all records are replaced
);
INSERT INTO qosrestore_lease DEFAULT VALUES;

CREATE TABLE qosrestore_records (
    kind text COLLATE "C",
    key text COLLATE "C",
    record text,  -- null once it is deleted, so that standbys hear of that
    revision bigint NOT NULL,
    written timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (kind, key)
);
CREATE INDEX ON qosrestore_records (revision);
CREATE INDEX ON qosrestore_records (written) WHERE record IS NULL;

-- The first revision of the next epoch. `found_behind` is always such a revision.
CREATE FUNCTION qosrestore_next_epoch(lease qosrestore_lease, seen bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE AS $$
    SELECT greatest(
        ((greatest(lease.revision, seen) >> {COUNT_BITS}) + 1) << {COUNT_BITS}, lease.found_behind)
$$;

CREATE FUNCTION qosrestore_release(me text, seen bigint) RETURNS void LANGUAGE sql AS $$
    UPDATE qosrestore_lease lease
    SET holder = '', url = '', expires = '-infinity', renewals = renewals + 1, found_behind =
        CASE WHEN seen > 0 THEN qosrestore_next_epoch(lease, seen) ELSE found_behind END
    WHERE holder = me
$$;

-- False if the lease is lost. Without a new revision, it only renews the lease.
CREATE FUNCTION qosrestore_write(
    me text, acknowledged bigint, lasts interval, new_revision bigint DEFAULT NULL,
    keeps_deletions interval DEFAULT NULL,
    kinds text[] DEFAULT NULL, keys text[] DEFAULT NULL, records text[] DEFAULT NULL
) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    lease qosrestore_lease;
    newly_purged bigint;
BEGIN
    SELECT * INTO STRICT lease FROM qosrestore_lease FOR UPDATE;
    IF lease.holder <> me OR lease.revision >= new_revision THEN
        RETURN false;  -- the second is a write that was given up, and has been overtaken
    ELSIF lease.revision < acknowledged THEN
        PERFORM qosrestore_release(me, acknowledged);
        RETURN false;
    ELSIF new_revision IS NOT NULL THEN
        WITH gone AS (
            DELETE FROM qosrestore_records WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM qosrestore_records
                WHERE record IS NULL AND written < now() - keeps_deletions
                ORDER BY written LIMIT 100 + cardinality(keys)))
            RETURNING revision)
        SELECT max(revision) INTO newly_purged FROM gone;
        INSERT INTO qosrestore_records SELECT *, new_revision FROM unnest(kinds, keys, records)
        ON CONFLICT (kind, key) DO UPDATE
        SET record = excluded.record, revision = excluded.revision, written = excluded.written;
    END IF;
    UPDATE qosrestore_lease SET expires = clock_timestamp() + lasts, renewals = renewals + 1,
        revision = coalesce(new_revision, revision), purged = greatest(purged, newly_purged);
    RETURN true;
END $$;

-- Puts a copy in the place of all records, and says 'done' or why it did not.
CREATE FUNCTION qosrestore_load(
    may_replace boolean, its_revision bigint, its_began_after bigint, its_found_behind bigint,
    digest numeric, kinds text[], keys text[], records text[]
) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    lease qosrestore_lease;
BEGIN
    SELECT * INTO STRICT lease FROM qosrestore_lease FOR UPDATE;
    IF lease.expires > clock_timestamp() THEN
        RETURN 'held';
    ELSIF NOT may_replace AND EXISTS (SELECT FROM qosrestore_records WHERE record IS NOT NULL) THEN
        RETURN 'has records';
    END IF;
    DELETE FROM qosrestore_records;
    INSERT INTO qosrestore_records SELECT *, its_revision FROM unnest(kinds, keys, records);
    IF digest <> (
        SELECT coalesce(sum(('x' || left(encode(sha256(convert_to(
            concat_ws(' ', kind, key, record), 'UTF8')), 'hex'), 15))::bit(60)::bigint), 0)
        FROM qosrestore_records
    ) THEN
        RAISE 'the copy differs from its source';
    END IF;
    UPDATE qosrestore_lease SET holder = '', url = '', expires = '-infinity',
        renewals = renewals + 1, history = DEFAULT,
        revision = its_revision, began_after = its_began_after, purged = its_revision,
        found_behind = CASE WHEN lease.revision > its_revision
            THEN greatest(qosrestore_next_epoch(lease, 0), its_found_behind)
            ELSE its_found_behind END;
    RETURN 'done';
END $$;
"""

# A write locks the lease last, so that a write of records waits for no more than its commit.
_ADD_HISTORY = """
CREATE TABLE qosrestore_history (
    series integer,
    name text COLLATE "C",
    time bigint,
    record text NOT NULL,
    checksum bigint NOT NULL,
    PRIMARY KEY (series, name, time)
);

-- Without `me`, it is part of a copy, which has locked the lease already.
CREATE FUNCTION qosrestore_write_history(me text, added json, deleted json) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    gone json;
BEGIN
    FOR gone IN SELECT json_array_elements(deleted) LOOP
        DELETE FROM qosrestore_history WHERE series = (gone->>0)::integer AND name = gone->>1
            AND time BETWEEN (gone->>2)::bigint AND (gone->>3)::bigint;
    END LOOP;
    INSERT INTO qosrestore_history
    SELECT (it->>0)::integer, it->>1, (it->>2)::bigint, it->>3, (it->>4)::bigint
    FROM json_array_elements(added) it
    ON CONFLICT (series, name, time) DO UPDATE
    SET record = excluded.record, checksum = excluded.checksum;
    IF me IS NOT NULL THEN
        PERFORM FROM qosrestore_lease WHERE holder = me AND me <> '' FOR SHARE;
        IF NOT FOUND THEN
            RAISE 'this controller does not hold the lease';
        END IF;
    END IF;
END $$;
"""

# Step n takes the tables from version n to n + 1. Add steps; never change one.
MIGRATIONS: tuple[str, ...] = (_CREATE, _ADD_HISTORY)

WITH_HISTORY = 2  # the first version that has it

_LOCK = int.from_bytes(b"QoSR")


def migration(steps: Sequence[str]) -> str:
    """One transaction. Of two controllers that start at once, the second waits and does nothing."""
    guarded = "".join(
        f"""IF (SELECT version FROM qosrestore_schema) = {number} THEN
            EXECUTE $step${step}$step$;
            UPDATE qosrestore_schema SET version = version + 1;
        END IF;"""
        for number, step in enumerate(steps)
    )
    return f"""
        SELECT pg_advisory_xact_lock({_LOCK});
        CREATE TABLE IF NOT EXISTS qosrestore_schema AS SELECT 0 AS version;
        DO $migration$ BEGIN {guarded} END $migration$"""
