-- Prints the sample workload: 3,000 statements, of which one in fifty writes. A few customers and
-- the newest orders get most of them.
.mode list
WITH RECURSIVE draws(number, x) AS (
    SELECT 1, 16807
    UNION ALL SELECT number + 1, x * 16807 % 2147483647 FROM draws WHERE number < 3000),
uniform AS (SELECT number, x % 100 AS kind, x / 2147483647.0 AS u FROM draws),
skewed AS (SELECT number, kind, u * u * u * u * u * u AS rank FROM uniform),
choices AS (SELECT number, kind, 1 + CAST(20000 * rank AS INTEGER) AS customer,
                   400000 - CAST(400000 * rank AS INTEGER) AS id FROM skewed)
SELECT CASE
    WHEN kind < 45 THEN printf('SELECT count(*), sum(total) FROM orders WHERE customer = %d;',
                               customer)
    WHEN kind < 75 THEN printf('SELECT id, placed, total FROM orders WHERE customer = %d '
                               || 'ORDER BY placed DESC LIMIT 5;', customer)
    WHEN kind < 98 THEN printf('SELECT * FROM orders WHERE id = %d;', id)
    WHEN kind < 99 THEN printf('UPDATE orders SET total = total + 1 WHERE id = %d;', id)
    ELSE printf('INSERT INTO orders VALUES (NULL, %d, 25.5, %Q, %Q, %Q);', customer,
                datetime(1732000000 + number, 'unixepoch'), 'open', '1 Market Street, Springfield')
    END
FROM choices;
