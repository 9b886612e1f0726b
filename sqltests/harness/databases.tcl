# Connections, test data and the pool's counters.

set journal_modes {delete truncate persist memory off wal}
set segment_size 262144
set open_databases {}

# The URI that opens `name`, and creates it in this run's layout if it is not there.
proc database_uri {name {parameters {}}} {
    if {$::layout eq "segmented" && ![file exists $name]} {
        lappend parameters segment_size=$::segment_size
    }
    return file:$name?[join $parameters &]
}

proc connect {db uri args} {
    sqlite3 $db $uri -uri 1 {*}$args
    lappend ::open_databases $db
}

# Connects, and makes sure that the test is about the VFS and the layout that it claims to be.
proc open_db {db {name test.db} {parameters {}} args} {
    set segmented [expr {[file exists $name] ? [file isdirectory $name] : $::layout ne "plain"}]
    connect $db [database_uri $name $parameters] {*}$args
    if {[has_pool]} {
        set path [file normalize $name]
        expect [probe eval {SELECT DISTINCT layout FROM bufpool_files WHERE path = $path}] \
            [expr {$segmented ? "segmented" : "plain"}]
    }
}

proc attach {db name schema} {
    set uri [database_uri $name]
    $db eval "ATTACH \$uri AS $schema"
}

proc close_databases {} {
    foreach db $::open_databases {
        if {[info commands $db] ne ""} {
            $db close
        }
    }
    set ::open_databases {}
}

# Adds rows to a table with an index, creating it if need be. Keys are scattered, and every body
# is different.
proc fill {db rows {width 200} {schema main}} {
    $db eval [string map [list SCHEMA $schema] {
        CREATE TABLE IF NOT EXISTS SCHEMA.t(id INTEGER PRIMARY KEY, key INTEGER, body TEXT);
        CREATE INDEX IF NOT EXISTS SCHEMA.t_key ON t(key);
        WITH RECURSIVE ids(id, remaining) AS (
            SELECT coalesce(max(id), 0) + 1, CAST($rows AS INTEGER) FROM SCHEMA.t
            UNION ALL SELECT id + 1, remaining - 1 FROM ids WHERE remaining > 1)
        INSERT INTO SCHEMA.t
        SELECT id, id * 7919 % 10007, id || printf('%.*c', $width, char(97 + id % 26)) FROM ids
    }]
}

# Changes every row that `fill` made, and so every page of the table and of its index.
proc change_all {db {schema main}} {
    $db eval "UPDATE $schema.t SET key = key + 1, body = substr(body, 2) || char(65 + key % 26)"
}

proc digest_of {db sql} {
    set values [$db eval $sql]
    list [llength $values] [zlib crc32 [encoding convertto utf-8 [join $values |]]]
}

# Stands for the whole of the table that `fill` made, and of its index.
proc digest {db {schema main}} {
    concat [digest_of $db "SELECT * FROM $schema.t"] \
        [digest_of $db "SELECT key, id FROM $schema.t INDEXED BY t_key ORDER BY key"]
}

proc expect_intact {db} {
    expect [$db eval {PRAGMA integrity_check}] ok
}

proc expect_content {db expected {schema main}} {
    expect [digest $db $schema] $expected
    expect_intact $db
}

proc expect_stock_content {db {schema main}} {
    like_stock [digest $db $schema]
    expect_intact $db
}

# The files that hold a database's pages, in order.
proc page_files {name} {
    if {![file isdirectory $name]} {
        return [list $name]
    }
    lsort -dictionary [glob -directory $name {[0-9]*}]
}

proc database_size {name} {
    tcl::mathop::+ {*}[lmap path [page_files $name] {file size $path}]
}

# Cuts a closed database short, as `truncate` would a plain one.
proc cut_database {name size} {
    foreach path [page_files $name] {
        set kept [expr {min($size, [file size $path])}]
        set channel [open $path r+]
        chan truncate $channel $kept
        close $channel
        incr size -$kept
    }
}

# Whether a database's "journal" or "wal" exists, wherever its layout keeps it.
proc has_side_file {name kind} {
    expr {[glob -nocomplain $name-$kind $name/*$kind] ne ""}
}

proc read_file {path} {
    set channel [open $path rb]
    try {read $channel} finally {close $channel}
}

proc write_file {path bytes} {
    set channel [open $path wb]
    try {puts -nonewline $channel $bytes} finally {close $channel}
}

# A connection with no file, for looking at the pool without disturbing it. This procedure opens
# it, and is replaced by it.
proc probe {args} {
    rename probe {}
    sqlite3 probe :memory:
    uplevel 1 [list probe {*}$args]
}

proc statistic {name} {
    probe onecolumn "SELECT $name FROM bufpool_stats"
}

# How much a counter grows while a script runs.
proc growth {name script} {
    set before [statistic $name]
    uplevel 1 $script
    expr {[statistic $name] - $before}
}

# Changes a setting, if there is a pool.
proc configure {name value} {
    if {[has_pool]} {
        probe onecolumn {SELECT bufpool_config($name, $value)}
    }
}
