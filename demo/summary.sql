-- Prints the summary of results.json, which run.sh leaves in the current folder.
.mode list

CREATE TABLE results AS
SELECT json_extract(value, '$.name') AS name,
       json_extract(value, '$.description') AS description,
       json_extract(value, '$.figures.size_bytes') >> 20 AS megabytes,
       json_extract(value, '$.figures.rounds') AS rounds,
       json_extract(value, '$.figures.default_as_shipped.hit_rate') AS shipped_hits,
       json_extract(value, '$.figures.results[0].hit_rate') AS equal_hits,
       json_extract(value, '$.figures.results[1].hit_rate') AS pool_hits,
       json_extract(value, '$.policies.results[1].hit_rate') AS two_queue_hits,
       json_extract(value, '$.policies.results[2].hit_rate') AS lru_k_hits,
       json_extract(value, '$.figures.results[1].speed_vs_shipped') AS shipped_speed,
       json_extract(value, '$.figures.results[1].within_noise_vs_shipped') AS shipped_noise,
       json_extract(value, '$.figures.results[1].speed') AS equal_speed,
       json_extract(value, '$.figures.results[1].within_noise') AS equal_noise
FROM json_each(CAST(readfile('results.json') AS TEXT));

CREATE TABLE lines(workload, shipped_speed, equal_speed, shipped_hits, equal_hits, two_queue_hits,
                   lru_k_hits, pool_hits);
INSERT INTO lines VALUES ('', 'vs shipped', 'vs equal', 'shipped', 'equal', '2Q', 'LRU-K', 'auto');
INSERT INTO lines
SELECT printf('%s (%d MB)', description, megabytes),
       printf('%.2fx %-6s', shipped_speed,
              CASE WHEN shipped_noise IS NULL THEN '?' WHEN shipped_noise THEN 'noise'
                   WHEN shipped_speed > 1 THEN 'faster' ELSE 'slower' END),
       printf('%.2fx %-6s', equal_speed,
              CASE WHEN equal_noise IS NULL THEN '?' WHEN equal_noise THEN 'noise'
                   WHEN equal_speed > 1 THEN 'faster' ELSE 'slower' END),
       printf('%.1f%%', 100 * shipped_hits), printf('%.1f%%', 100 * equal_hits),
       printf('%.1f%%', 100 * two_queue_hits), printf('%.1f%%', 100 * lru_k_hits),
       printf('%.1f%%', 100 * pool_hits)
FROM results ORDER BY rowid;

.print
.print "bufpool beside SQLite's default pager as shipped (2 MB for each connection), and"
.print "beside it with memory equal to the pool's (in brackets). The rows agree."
SELECT iif(rounds > 1, printf('"noise": the difference is within the noise of %d rounds.', rounds),
           '"?": one round cannot show the noise.') || ' Higher is better.'
FROM results LIMIT 1;
.print
SELECT printf('%-28s %-27s %-15s %s', '', 'speed of bufpool (auto)', 'default''s hits',
              'bufpool''s hits');
SELECT printf('%-28s %-13s %-13s %7s %6s %6s %6s %6s', workload, shipped_speed, equal_speed,
              shipped_hits, equal_hits, two_queue_hits, lru_k_hits, pool_hits)
FROM lines ORDER BY rowid;
