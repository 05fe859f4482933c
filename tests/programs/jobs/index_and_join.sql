-- Fills, indexes, joins and rewrites a table in memory, with a threaded sorter.
PRAGMA threads = 4;
CREATE TABLE item (id INTEGER PRIMARY KEY, kind INTEGER, name TEXT);
WITH RECURSIVE counter (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM counter WHERE i < 40000)
INSERT INTO item SELECT i, i * 7919 % 1009, printf('%d%.*c', i * 31 % 9973, i % 200, 'x') FROM counter;
CREATE INDEX by_name ON item (name);
SELECT count(*), sum(a.kind * b.kind) FROM item a JOIN item b ON a.name = b.name;
SELECT kind, length(group_concat(name)) FROM item GROUP BY kind ORDER BY 2, 1 LIMIT 20;
UPDATE item SET name = name || name WHERE kind % 3 = 0;
DELETE FROM item WHERE kind % 5 = 0;
VACUUM;
SELECT count(*), sum(length(name)) FROM item;
PRAGMA integrity_check;
