# shellcheck shell=bash
# SQL for a recorder in the manner of Home Assistant's: a row for each change of a sensor, statistics every five minutes,
# and a purge of old rows each night.

SENSORS=36
# With 36 sensors, each changes once a minute on average.
CHANGES_A_STEP=3
STEP=5
DAY=86400
KEPT=$((2 * DAY))
PURGE_AT=$((4 * 3600))

# The database as earlier days have left it. Times are seconds since the start.
past_states() {
    cat <<END
PRAGMA journal_mode = ${JOURNAL:-WAL};
CREATE TABLE states (id INTEGER PRIMARY KEY, sensor INTEGER, state TEXT, updated REAL, old_id INTEGER, context BLOB);
CREATE TABLE statistics (id INTEGER PRIMARY KEY, sensor INTEGER, start REAL, mean REAL, least REAL, most REAL);
INSERT INTO states
    SELECT value, value % $SENSORS, value * 7 % 300, value * $STEP.0 / $CHANGES_A_STEP - $KEPT - $DAY + $PURGE_AT,
        value - $SENSORS, CAST(printf('%016d', value) AS BLOB)
    FROM generate_series(1, $(((KEPT + DAY - PURGE_AT) * CHANGES_A_STEP / STEP)));
CREATE INDEX by_sensor ON states (sensor, updated);
CREATE INDEX by_time ON states (updated);
CREATE INDEX by_old_id ON states (old_id);
CREATE INDEX by_context ON states (context);
CREATE INDEX statistics_by_sensor ON statistics (sensor, start);
END
}

new_states() {
    local now=0 sensor rows=
    RANDOM=2
    # With a write-ahead log, Home Assistant syncs only at checkpoints.
    [ "${JOURNAL:-WAL}" != WAL ] || echo "PRAGMA synchronous = NORMAL;"

    while true; do
        pause $STEP
        now=$((now + STEP))
        for ((change = 0; change < CHANGES_A_STEP; change++)); do
            sensor=$((RANDOM % SENSORS))
            rows+="INSERT INTO states SELECT NULL, sensor, $((RANDOM % 300)), $now, id, CAST(printf('%016d', $now + 1e7) AS BLOB)"
            rows+=" FROM states WHERE sensor = $sensor ORDER BY updated DESC LIMIT 1;"
        done
        if ((now % 300 == 0)); then
            rows+="INSERT INTO statistics SELECT NULL, sensor, $now, avg(state), min(state + 0), max(state + 0)"
            rows+=" FROM states INDEXED BY by_time WHERE updated > $now - 300 GROUP BY sensor;"
        fi
        if ((now % DAY == PURGE_AT)); then
            rows+="DELETE FROM states WHERE updated < $now - $KEPT; DELETE FROM statistics WHERE start < $now - $KEPT;"
        fi
        if ((now % ${COMMIT_EVERY:-5} == 0)); then
            echo "BEGIN; $rows COMMIT;"
            rows=
        fi
    done
}
