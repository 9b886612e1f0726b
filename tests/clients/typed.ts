// Compiled as both kinds of module, and never run.
import Database from 'better-sqlite3';
import { DatabaseSync } from 'node:sqlite';
import { getLoadablePath, load } from 'bufpool';

export const path: string = getLoadablePath();
load(new Database(':memory:'));
load(new DatabaseSync(':memory:', { allowExtension: true }), { size: '8M', advice: false });
// @ts-expect-error: a name is no connection
load('app.db');
