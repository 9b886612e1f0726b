<?php
// The forum in PHP, on PDO. The three sites serve the same pages.
const NOW = 1700000000;

$db = new PDO('sqlite:' . $_SERVER['FORUM_DATABASE'], options: [
    PDO::ATTR_PERSISTENT => $_SERVER['FORUM_KEEP'] === '1',
    PDO::ATTR_DEFAULT_FETCH_MODE => PDO::FETCH_OBJ,
]);
if ($_SERVER['FORUM_PRAGMAS']) {
    $db->exec($_SERVER['FORUM_PRAGMAS']);
}

function rows(string $sql, int|string ...$values): array
{
    $statement = $GLOBALS['db']->prepare($sql);
    $statement->execute($values);
    return $statement->fetchAll();
}

function user(int $key): object
{
    return rows('SELECT * FROM users WHERE id = ?', $key)[0];
}

function h(string $text): string
{
    return htmlspecialchars($text);
}

function top(): string
{
    return "<!doctype html>\n<nav>" . h(user($_GET['user'])->name) . "</nav>\n";
}

function thread(int $key): string
{
    [$thread] = rows('SELECT * FROM threads WHERE id = ?', $key);
    $page = top() . '<h1>' . h($thread->title) . " ($thread->post_count)</h1>\n";
    foreach (rows('SELECT posts.*, name, post_count FROM posts JOIN users ON users.id = author_id
                   WHERE thread_id = ? ORDER BY posts.id DESC LIMIT 20', $key) as $post) {
        $page .= "<p id=\"post-$post->id\"><a href=\"/profile/$post->author_id\">" . h($post->name)
            . "</a> ($post->post_count) $post->created: " . h($post->body) . "</p>\n";
    }
    return $page;
}

function board(int $key): string
{
    $page = top() . "<h1>Board $key</h1>\n";
    foreach (rows('SELECT threads.*, name FROM threads JOIN users ON users.id = author_id
                   WHERE board = ? ORDER BY updated DESC, threads.id DESC LIMIT 25 OFFSET ?',
                  $key, 25 * $_GET['page']) as $thread) {
        $page .= "<p><a href=\"/thread/$thread->id\">" . h($thread->title)
            . "</a> ($thread->post_count) " . h($thread->name) . " $thread->updated</p>\n";
    }
    return $page;
}

function profile(int $key): string
{
    $author = user($key);
    $page = top() . '<h1>' . h($author->name) . " ($author->post_count)</h1>\n<p>"
        . h($author->about) . "</p>\n";
    foreach (rows('SELECT posts.*, title FROM posts JOIN threads ON threads.id = thread_id
                   WHERE posts.author_id = ? ORDER BY posts.id DESC LIMIT 20', $key) as $post) {
        $page .= "<p><a href=\"/thread/$post->thread_id\">" . h($post->title)
            . "</a> $post->created: " . h($post->body) . "</p>\n";
    }
    return $page;
}

function reply(PDO $db, int $key): string
{
    $author = user($_GET['user'])->id;
    $now = NOW + $_GET['serial'];
    $db->beginTransaction();
    rows('INSERT INTO posts VALUES (NULL, ?, ?, ?, ?)', $key, $author, $now,
         file_get_contents('php://input'));
    $post = $db->lastInsertId();
    rows('UPDATE threads SET post_count = post_count + 1, updated = ? WHERE id = ?', $now, $key);
    rows('UPDATE users SET post_count = post_count + 1 WHERE id = ?', $author);
    $db->commit();
    return $post;
}

[, $view, $key] = explode('/', $_SERVER['DOCUMENT_URI']);
$page = match ($view) {
    'thread' => thread($key),
    'board' => board($key),
    'profile' => profile($key),
    'reply' => reply($db, $key),
    // Lets the benchmark ask how SQLite is set up.
    'value' => $db->query($_GET['sql'])->fetchColumn(),
};
header('Content-Length: ' . strlen($page));
echo $page;
