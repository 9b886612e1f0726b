-- The sample database: 400,000 orders of 20,000 customers, about 40 MB. It is the same each time:
-- `x` is Park and Miller's sequence of random numbers.
PRAGMA page_size = 4096;
PRAGMA journal_mode = OFF;
PRAGMA cache_size = -65536;

CREATE TABLE orders(
    id INTEGER PRIMARY KEY,
    customer INTEGER NOT NULL,
    total REAL NOT NULL,
    placed TEXT NOT NULL,
    status TEXT NOT NULL,
    address TEXT NOT NULL
);

WITH RECURSIVE draws(id, x) AS (
    SELECT 1, 48271 UNION ALL SELECT id + 1, x * 48271 % 2147483647 FROM draws WHERE id < 400000)
INSERT INTO orders
SELECT id, 1 + x % 20000, (500 + x / 20000 % 30000) / 100.0,
       datetime(1700000000 + 80 * id, 'unixepoch'), iif(x % 47, 'delivered', 'open'),
       printf('%d Market Street, District %d, Springfield', 1 + x % 200, 1 + x % 20000 / 200)
FROM draws;

CREATE INDEX orders_by_customer ON orders(customer);
PRAGMA journal_mode = WAL;
