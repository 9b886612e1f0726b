// The forum on better-sqlite3, with prepared statements. The three sites serve the same pages.
// Usage: node node_site.js SOCKET WORKERS
'use strict';
const cluster = require('node:cluster');
const http = require('node:http');
const Database = require('better-sqlite3');

const NOW = 1700000000;
const [socket, workers] = process.argv.slice(2);
const ENTITIES = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const escape = (text) => text.replace(/[&<>"]/g, (character) => ENTITIES[character]);

function open() {
  if (process.env.FORUM_EXTENSION) {
    new Database(':memory:').loadExtension(process.env.FORUM_EXTENSION).close();
  }
  return new Database(process.env.FORUM_DATABASE).exec(process.env.FORUM_PRAGMAS);
}

function makeViews(db) {
  const userById = db.prepare('SELECT * FROM users WHERE id = ?');
  const threadById = db.prepare('SELECT * FROM threads WHERE id = ?');
  const postsOfThread = db.prepare(`SELECT posts.*, name, post_count FROM posts
    JOIN users ON users.id = author_id WHERE thread_id = ? ORDER BY posts.id DESC LIMIT 20`);
  const threadsOfBoard = db.prepare(`SELECT threads.*, name FROM threads
    JOIN users ON users.id = author_id WHERE board = ?
    ORDER BY updated DESC, threads.id DESC LIMIT 25 OFFSET ?`);
  const postsOfAuthor = db.prepare(`SELECT posts.*, title FROM posts
    JOIN threads ON threads.id = thread_id WHERE posts.author_id = ?
    ORDER BY posts.id DESC LIMIT 20`);
  const insertPost = db.prepare('INSERT INTO posts VALUES (NULL, ?, ?, ?, ?)');
  const countInThread = db.prepare(
    'UPDATE threads SET post_count = post_count + 1, updated = ? WHERE id = ?');
  const countForUser = db.prepare('UPDATE users SET post_count = post_count + 1 WHERE id = ?');
  const addPost = db.transaction((thread, author, now, body) => {
    const { lastInsertRowid } = insertPost.run(thread, author, now, body);
    countInThread.run(now, thread);
    countForUser.run(author);
    return lastInsertRowid;
  });
  const visitor = (query) => userById.get(Number(query.get('user')));
  const page = (query, head, rows) =>
    `<!doctype html>\n<nav>${escape(visitor(query).name)}</nav>\n${head}\n${rows.join('\n')}\n`;

  return {
    thread(key, query) {
      const thread = threadById.get(key);
      return page(query, `<h1>${escape(thread.title)} (${thread.post_count})</h1>`,
        postsOfThread.all(key).map((post) =>
          `<p id="post-${post.id}"><a href="/profile/${post.author_id}">${escape(post.name)}</a>` +
          ` (${post.post_count}) ${post.created}: ${escape(post.body)}</p>`));
    },
    board(key, query) {
      return page(query, `<h1>Board ${key}</h1>`,
        threadsOfBoard.all(key, 25 * query.get('page')).map((thread) =>
          `<p><a href="/thread/${thread.id}">${escape(thread.title)}</a>` +
          ` (${thread.post_count}) ${escape(thread.name)} ${thread.updated}</p>`));
    },
    profile(key, query) {
      const author = userById.get(key);
      return page(query,
        `<h1>${escape(author.name)} (${author.post_count})</h1>\n<p>${escape(author.about)}</p>`,
        postsOfAuthor.all(key).map((post) =>
          `<p><a href="/thread/${post.thread_id}">${escape(post.title)}</a>` +
          ` ${post.created}: ${escape(post.body)}</p>`));
    },
    reply: (key, query, body) =>
      String(addPost(key, visitor(query).id, NOW + Number(query.get('serial')), body)),
    // Lets the benchmark ask how SQLite is set up.
    value: (key, query) => db.prepare(query.get('sql')).pluck().get(),
  };
}

function serve() {
  const views = makeViews(open());
  http.createServer((request, response) => {
    let body = '';
    request.on('data', (chunk) => { body += chunk; }).on('end', () => {
      const url = new URL(request.url, 'http://localhost');
      const [, view, key] = url.pathname.split('/');
      try {
        response.end(views[view](Number(key), url.searchParams, body));
      } catch (error) {
        console.error(error);
        response.statusCode = 500;
        response.end('error');
      }
    });
  }).listen(socket);
}

if (cluster.isPrimary) {
  for (let i = 0; i < workers; i++) cluster.fork();
  const stop = () => Object.values(cluster.workers).forEach((worker) => worker.process.kill());
  process.on('SIGTERM', stop);
  cluster.on('exit', stop);
} else {
  serve();
}
