# SQLite's tests measure, copy and patch a database and its journals as ordinary files. This gives
# them that view of a segmented database: its segments end to end, and side files by their usual
# names.

namespace eval view {
    variable side_files {journal state-dbjournal wal state-dbwal shm state-shm}
    variable segment_size $::env(SUITE_SEGMENT_SIZE)
}

foreach command {file glob open hexio_read hexio_write} {
    rename $command view::real_$command
}

proc view::is_segmented {path} {
    real_file exists $path/manifest
}

proc view::side_file {path} {
    variable side_files
    if {[regexp {^(.*)-(journal|wal|shm)$} $path -> database kind] && [is_segmented $database]} {
        return $database/[dict get $side_files $kind]
    }
    return $path
}

proc view::segments {database} {
    lsort -dictionary [real_glob -nocomplain -directory $database {[0-9]*}]
}

# The file that holds a byte, and the byte's offset there.
proc view::locate {path offset} {
    variable segment_size
    if {![is_segmented $path]} {
        return [list [side_file $path] $offset]
    }
    list $path/[expr {$offset / $segment_size}] [expr {$offset % $segment_size}]
}

# A copy has the side files that were put beside its path, and not the original's.
proc view::copy {database target} {
    variable side_files
    real_file delete $target
    real_file mkdir $target
    real_file copy $database/manifest $database/state {*}[segments $database] $target
    dict for {kind name} $side_files {
        if {[real_file exists $target-$kind]} {
            real_file rename $target-$kind $target/$name
        }
    }
}

proc view::copy_joined {database target} {
    set output [real_open $target wb]
    foreach segment [segments $database] {
        set input [real_open $segment rb]
        fcopy $input $output
        close $input
    }
    close $output
}

# Side files outlive a database that is deleted or replaced.
proc view::remove {database} {
    variable side_files
    dict for {kind name} $side_files {
        if {[real_file exists $database/$name]} {
            real_file rename -force $database/$name $database-$kind
        }
    }
    real_file delete -force $database
}

proc file {action args} {
    if {$action ni {size exists copy rename delete attr attributes writable}} {
        tailcall view::real_file $action {*}$args
    }
    set args [lmap path $args {view::side_file $path}]
    if {$action in {attr attributes writable} && [view::is_segmented [lindex $args 0]]} {
        set options [lassign $args database]
        foreach member [list {*}[view::segments $database] $database/state] {
            set result [view::real_file $action $member {*}$options]
        }
        return $result
    }
    set path [lindex $args end]
    if {$action eq "size" && [view::is_segmented $path]} {
        return [tcl::mathop::+ {*}[lmap segment [view::segments $path] {file size $segment}]]
    }
    if {$action in {copy delete} && [view::is_segmented $path]} {
        view::remove $path
    }
    if {$action eq "copy" && [view::is_segmented [lindex $args end-1]]} {
        return [view::copy [lindex $args end-1] $path]
    }
    view::real_file $action {*}$args
}

proc glob {args} {
    set paths [view::real_glob {*}$args]
    foreach path $paths {
        foreach kind [dict keys $view::side_files] {
            if {[view::is_segmented $path] && [file exists $path-$kind] &&
                [string match [lindex $args end] $path-$kind]} {
                lappend paths $path-$kind
            }
        }
    }
    return $paths
}

# Reading a database gives a copy, overwriting it a plain file, and patching it the first segment.
proc open {path {access r} args} {
    if {[view::is_segmented $path] && $access eq "r"} {
        view::copy_joined $path [set path joined-copy]
    } elseif {[view::is_segmented $path] && [string match w* $access]} {
        view::remove $path
    }
    view::real_open [lindex [view::locate $path 0] 0] $access {*}$args
}

proc hexio_read {path offset length} {
    view::real_hexio_read {*}[view::locate $path $offset] $length
}

proc hexio_write {path offset hex} {
    view::real_hexio_write {*}[view::locate $path $offset] $hex
}
