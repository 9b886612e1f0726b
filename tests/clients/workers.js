// Usage: node workers.js LIBRARY
// better-sqlite3 has its own SQLite. Worker threads load nothing, and find their pages in the pool.
const assert = require('node:assert');
const { once } = require('node:events');
const { Worker, isMainThread, parentPort } = require('node:worker_threads');
const Database = require('better-sqlite3');

async function sumInWorker() {
  const [sum] = await once(new Worker(__filename), 'message');
  return sum;
}

async function main() {
  new Database(':memory:').loadExtension(process.argv[2]).close();
  const db = new Database('node.db');
  db.pragma('journal_mode = WAL');
  db.exec('CREATE TABLE t(id INTEGER PRIMARY KEY, value, body)');
  const insert = db.prepare('INSERT INTO t VALUES (?, 1, zeroblob(800))');
  db.transaction(() => { for (let id = 0; id < 1000; id++) insert.run(id); })();
  assert.equal(await sumInWorker(), 1000);

  db.exec('SELECT bufpool_reset(); UPDATE t SET value = 2 WHERE id = 500');
  assert.deepEqual(await Promise.all([1, 2, 3].map(sumInWorker)), [1001, 1001, 1001]);
  await db.backup('copy.db');
  console.log(JSON.stringify(db.prepare(`SELECT sqlite_version() AS version, hits, pages_read,
    integrity_check FROM bufpool_stats, pragma_integrity_check`).get()));
  db.close();
}

if (isMainThread) {
  main();
} else {
  const db = new Database('node.db');
  const sum = db.prepare('SELECT sum(value) FROM t').pluck().get();
  db.close();
  parentPort.postMessage(sum);
}
