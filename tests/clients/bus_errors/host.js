// A host for tests/e2e/bus_error_support.py.
const Database = require('better-sqlite3');
const fs = require('fs');
const readline = require('readline');

// This connection is opened too early to be pooled, so its mapping is the host's own.
const own = new Database('own');
const [database, library] = process.argv.slice(2);
if (library) new Database(':memory:').loadExtension(library);
const db = new Database(database);

function fault() {
  own.exec(`CREATE TABLE t AS SELECT zeroblob(100000) AS body; PRAGMA mmap_size = 1000000;
            PRAGMA shrink_memory; BEGIN; SELECT count(*) FROM t`);
  fs.truncateSync('own');
  return own.prepare('SELECT body FROM t').get();
}

function answer(line) {
  if (line === 'fault') return fault();
  const statement = db.prepare(line);
  if (statement.reader) return statement.pluck().get();
  statement.run();
  return '';
}

readline.createInterface({ input: process.stdin }).on('line', (line) => {
  try {
    console.log(String(answer(line)));
  } catch (error) {
    console.log(error.message);
  }
});
