"""The tables of both back ends. docs/durability.md and docs/history.md say what they hold."""

JOURNAL = """
    CREATE TABLE log (id {number} PRIMARY KEY, crc {number} NOT NULL, data {bytes} NOT NULL);
    CREATE TABLE parts (
        name TEXT, piece {number}, crc {number} NOT NULL, data {bytes} NOT NULL,
        PRIMARY KEY (name, piece)
    );
"""
JOURNAL_TABLES = "log", "parts"

ARCHIVE = """
    CREATE TABLE IF NOT EXISTS events (
        id BIGINT PRIMARY KEY, time DOUBLE PRECISION NOT NULL, model TEXT NOT NULL,
        sensor TEXT NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL, t BIGINT NOT NULL,
        UNIQUE (model, t, time, kind, sensor)
    );
    CREATE INDEX IF NOT EXISTS events_by_model ON events (model, id);
    CREATE TABLE IF NOT EXISTS models (model TEXT PRIMARY KEY, names TEXT NOT NULL, recipe TEXT);
    CREATE TABLE IF NOT EXISTS history (
        model TEXT, step BIGINT NOT NULL, slot BIGINT NOT NULL,
        time DOUBLE PRECISION NOT NULL, t BIGINT, samples BIGINT NOT NULL, set_aside BIGINT,
        noise DOUBLE PRECISION, error DOUBLE PRECISION, gap DOUBLE PRECISION,
        spread DOUBLE PRECISION, memory DOUBLE PRECISION,
        intercept TEXT, coef TEXT, stderr TEXT, effect TEXT, transmitters TEXT,
        PRIMARY KEY (model, t), UNIQUE (model, step, slot)
    );
    CREATE INDEX IF NOT EXISTS history_by_time ON history (model, time, t);
"""
ARCHIVE_TABLES = "events", "models", "history"
