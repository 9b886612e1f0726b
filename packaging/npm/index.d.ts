/** A `Database` of better-sqlite3, or a `DatabaseSync` of node:sqlite with `allowExtension`. */
export interface Connection {
  loadExtension(path: string): unknown;
  prepare(sql: string): unknown;
}

/** Those of the SQL function `bufpool_config`, such as `{ size: '256M', policy: '2q' }`. */
export type Settings = Record<string, string | number | bigint | boolean | undefined>;

/** The absolute path of the extension, for any SQLite driver. */
export function getLoadablePath(): string;

/**
 * Makes the connections that the driver opens **from now on** use the pool, in every thread.
 * `db` itself was opened too early, so pass a `:memory:` connection, which may then be closed.
 * If it has a file, the process warning `BUFPOOL_NOT_POOLED` says so.
 *
 * Calling it again only changes settings. Throws if one is refused.
 */
export function load(db: Connection, settings?: Settings): void;
