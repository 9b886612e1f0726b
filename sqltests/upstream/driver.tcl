# Run by SQLite's test shell:
#   driver.tcl SOURCE list SUITE   prints the files of one of SQLite's suites
#   driver.tcl SOURCE run FILE     runs one file as veryquick.test would

lassign $argv source action subject
set here [file dirname [file normalize [info script]]]
set testdir $source/test
set argv0 $testdir/veryquick.test
set argv {--verbose=0 --maxerror=100000}

if {$action eq "list"} {
    source $testdir/permutations.test
    foreach path [dict get $testspec($subject) -files] {
        puts "file [file normalize [file join $testdir $path]]"
    }
    exit
}

# The file may have shut SQLite down and started it again, or replaced its VFS or page cache.
proc pool_is_in_use {} {
    forcedelete in-use.db
    sqlite_orig in_use in-use.db
    try {
        in_use eval {SELECT hits + misses AS before FROM bufpool_stats} {}
        in_use eval {CREATE TABLE t(x); INSERT INTO t VALUES (1); PRAGMA shrink_memory}
        in_use eval {BEGIN; SELECT * FROM t; SELECT * FROM sqlite_master}
        in_use eval {
            SELECT pcache, hits + misses > $before, pooled, layout
            FROM bufpool_stats, bufpool_files WHERE path LIKE '%/in-use.db'
        }
    } finally {
        in_use close
    }
}

source $testdir/tester.tcl
db close
set layout plain
if {[info exists env(SUITE_SEGMENT_SIZE)]} {
    set layout segmented
    rename slave_test_script unmapped_test_script
    proc slave_test_script {script} {
        unmapped_test_script "[list source $::here/segmented_view.tcl]; $script"
    }
}
array set G {perm:name veryquick perm:prefix "" perm:dbconfig "" perm:presql "" isquick 1}
slave_test_file $subject
# These files end by removing every automatic extension, and so bufpool's tables.
if {[string match loadext* [file tail $subject]]} {
    sqlite3_shutdown
    sqlite3_initialize
}
if {![info exists env(SUITE_WITHOUT)]} {
    do_test bufpool-is-in-use pool_is_in_use [list 1 1 1 $layout]
}
foreach name [set_test_counter fail_list] {
    puts "\nfailed test: $name"
}
finish_test
