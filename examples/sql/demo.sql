-- A table, and its first commit.
CREATE VIRTUAL TABLE rain USING gcgen(city TEXT, day INTEGER, mm REAL, PRIMARY KEY (city, day));
INSERT INTO rain VALUES ('Bergen', 1, 12.5), ('Bergen', 2, NULL), ('Bergen', 10, 30), ('Lima', 1, 0);
SELECT gcgen_commit('First readings');

-- A range of the key reads only its own rows.
SELECT * FROM rain WHERE city = 'Bergen' AND day >= 2;
SELECT gcgen_scanned();

-- Two branches change different rows, and merge.
SELECT gcgen_branch('fix'), gcgen_switch('fix');
UPDATE rain SET mm = 8 WHERE mm IS NULL;
SELECT gcgen_commit('Fill the gap'), gcgen_switch('main');
INSERT INTO rain VALUES ('Lima', 2, 0.1);
SELECT gcgen_commit('A wet day in Lima'), gcgen_merge('fix');

-- What has changed since the first commit?
SELECT * FROM rain EXCEPT SELECT * FROM rain('main~2');

-- Two connections change one row. The second to finish must begin again.
BEGIN;
UPDATE rain SET mm = mm + 1 WHERE city = 'Lima' AND day = 1;
.connection 2
UPDATE rain SET mm = mm + 5 WHERE city = 'Lima' AND day = 1;
.connection 1
COMMIT;
SELECT * FROM rain WHERE city = 'Lima';
