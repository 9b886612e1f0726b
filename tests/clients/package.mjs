// Usage: node package.mjs better-sqlite3|node:sqlite
// Runs beside the installed npm package, and checks it with that driver.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { getLoadablePath, load } from 'bufpool';

const require = createRequire(import.meta.url);
const driver = require(process.argv[2]);
const Database = driver.DatabaseSync ?? driver;
const open = (name) => new Database(name, { allowExtension: true });
const warnings = [];
process.on('warning', ({ code }) => code === 'BUFPOOL_NOT_POOLED' && warnings.push(code));

assert.equal(require('bufpool').load, load);
assert.ok(existsSync(getLoadablePath()));
assert.throws(() => load('app.db'), /needs a connection/);
if (driver.DatabaseSync) assert.throws(() => load(new Database(':memory:')), /allowExtension/);

const early = open('early.db');
const loader = open(':memory:');
load(loader, { size: '8M', advice: false, policy: undefined });
assert.throws(() => load(loader, { size: 'lots' }), /invalid size 'lots'/);
assert.throws(() => load(loader, { "size'); --": 1 }), /unknown setting/);
assert.throws(() => load(loader, { size: '1M\0' }), /NUL/);
loader.close();

const writer = open('app.db');
load(writer);
writer.exec(`CREATE TABLE t AS
  WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)
  SELECT i, zeroblob(800) FROM n`);
const reader = new Database('app.db');
assert.equal(reader.prepare('SELECT sum(i) AS sum FROM t').get().sum, 500500);
assert.deepEqual(
  { ...reader.prepare(`SELECT size_bytes, connections, hits >= 200 AS shared
                       FROM bufpool_stats, bufpool_files`).get() },
  { size_bytes: 8 << 20, connections: 2, shared: 1 },
);

await new Promise(setImmediate);
assert.deepEqual(warnings, []);
load(early);
const [warning] = await once(process, 'warning');
assert.match(warning.message, /early\.db was opened before/);
console.log('checked');
