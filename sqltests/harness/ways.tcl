# The ways in: how a process is started for each, and what it does before its first test.

proc setting {name {default ""}} {
    expr {[info exists ::env($name)] && $::env($name) ne "" ? $::env($name) : $default}
}

# The command for a Tcl shell that has bufpool by that way, whatever this process has. `variables`
# is a list of NAME=VALUE.
proc shell_command {way {variables {}}} {
    set build $::env(BUFPOOL_BUILD)
    set command {env -u LD_PRELOAD}
    foreach name [array names ::env BUFPOOL_*] {
        if {$name ne "BUFPOOL_BUILD" && ![string match BUFPOOL_TEST_* $name]} {
            lappend command -u $name
        }
    }
    # `bufpool run` preloads its library ahead of the sanitizer's.
    lappend command ASAN_OPTIONS=[setting ASAN_OPTIONS]:verify_asan_link_order=0 {*}$variables
    switch $way {
        stock - load { lappend command $build/sqltests/shell }
        run { lappend command $build/bufpool run -- $build/sqltests/shell }
        linked { lappend command $build/sqltests/linked-shell }
        default { error "there is no way in called \"$way\"" }
    }
}

proc load_sqlite {} {
    if {[setting SQLTEST_TCL_LIBRARY] eq ""} {
        package require sqlite3
    } else {
        load $::env(SQLTEST_TCL_LIBRARY) Sqlite3
    }
}

proc load_bufpool_into {db} {
    set library $::env(BUFPOOL_BUILD)/libbufpool.so
    $db enable_load_extension 1
    $db eval {SELECT load_extension($library)}
}

# Loads the extension through a connection that is closed again.
proc load_bufpool {} {
    sqlite3 loader :memory:
    try {
        load_bufpool_into loader
    } finally {
        loader close
    }
}
