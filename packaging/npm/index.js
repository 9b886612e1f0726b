'use strict';
const path = require('node:path');

function getLoadablePath() {
  return path.join(__dirname, 'libbufpool.so');
}

// Every connection that was opened after the load has bufpool's functions.
function hasBufpool(db) {
  try {
    db.prepare('SELECT bufpool_version()');
    return true;
  } catch {
    return false;
  }
}

function loadInto(db) {
  try {
    db.loadExtension(getLoadablePath());
  } catch (error) {
    if (/extension loading is not allowed/.test(error.message)) {
      error.message += ': open the connection with { allowExtension: true }';
    }
    throw error;
  }
  const { file } = db.prepare('PRAGMA database_list').get();
  if (file) {
    process.emitWarning(
      `${file} was opened before bufpool was loaded, so this connection does not use the pool. ` +
        "Call load() on a ':memory:' connection first.",
      { code: 'BUFPOOL_NOT_POOLED' },
    );
  }
}

function load(db, settings = {}) {
  if (typeof db?.loadExtension !== 'function') {
    throw new TypeError(
      'load() needs a connection of better-sqlite3, or of node:sqlite from Node 22.13',
    );
  }
  if (!hasBufpool(db)) loadInto(db);
  for (const [name, value] of Object.entries(settings)) {
    if (value === undefined) continue;
    const text = String(typeof value === 'boolean' ? Number(value) : value);
    if (text.includes('\0')) throw new TypeError(`${name}: the value has a NUL character`);
    db.prepare('SELECT bufpool_config(?, ?)').get(name, text);
  }
}

module.exports = { getLoadablePath, load };
