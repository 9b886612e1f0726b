# Tests and their assertions. Each test starts in an empty folder, with the default settings.

# test NAME ?VARIABLE VALUES ...? BODY: one test for each combination of the values. It holds for
# stock SQLite too, and runs there first, which checks its expected values.
proc test {name args} {
    set body [lindex $args end]
    if {[llength $args] > 1} {
        lassign $args variable values
        foreach value $values {
            test "$name $variable=$value" {*}[lrange $args 2 end-1] \
                "[list set $variable $value];$body"
        }
    } elseif {[string match $::pattern $name]} {
        run_test $name $body
    }
}

# The same, for what only bufpool has.
proc pool_test {args} {
    if {[has_pool]} {
        test {*}$args
    }
}

proc run_test {name body} {
    set ::current_test $name
    set ::observations 0
    set folder $::scratch/$::way-$::layout
    file mkdir $folder
    cd $folder
    expr {srand([setting BUFPOOL_TEST_SEED 1])}

    set failed [catch {apply [list {} $body]} message details]
    if {[catch end_test end_message end_details] && !$failed} {
        lassign [list 1 $end_message $end_details] failed message details
    }
    if {$failed} {
        puts "FAILED $name: [dict get $details -errorinfo]"
    }
    incr [expr {$failed ? "::failed" : "::passed"}]
    cd $::scratch
    file delete -force $folder
}

proc has_pool {} {
    expr {$::way ne "stock"}
}

proc has_page_cache {} {
    expr {$::way in {run linked}}
}

# The verifying build reads again each page that it serves.
proc is_verifying {} {
    expr {[file tail $::env(BUFPOOL_BUILD)] eq "verify"}
}

proc is_long_run {} {
    expr {[setting BUFPOOL_TEST_LONG] eq "1"}
}

proc expect {actual expected} {
    if {$actual ne $expected} {
        error "expected {[string range $expected 0 300]}, got {[string range $actual 0 300]}"
    }
}

proc expect_true {condition} {
    if {![uplevel 1 [list expr $condition]]} {
        error "$condition is false: [uplevel 1 [list subst $condition]]"
    }
}

proc expect_error {pattern script} {
    if {![catch {uplevel 1 $script} message]} {
        error "expected the error {$pattern}, got the result {[string range $message 0 300]}"
    }
    if {![string match $pattern $message]} {
        error "expected the error {$pattern}, got the error {$message}"
    }
}

# Expects the value that stock SQLite gave at this point of this test.
proc like_stock {value} {
    set key [list $::current_test [incr ::observations]]
    if {$::way eq "stock"} {
        dict set ::stock_values $key $value
    } else {
        expect $value [dict get $::stock_values $key]
    }
}

# A statement's rows or its error, as one value.
proc outcome {db sql} {
    if {[catch {uplevel 1 [list $db eval $sql]} result]} {
        return [list error [$db errorcode] $result]
    }
    list rows $result
}

proc random_below {limit} {
    expr {int(rand() * $limit)}
}

proc random_choice {choices} {
    lindex $choices [random_below [llength $choices]]
}

# Whatever the test did, closing its connections must leave nothing behind in the pool.
proc end_test {} {
    fail_read 0
    limit_file_size 0
    close_databases
    stop_peers
    if {[has_pool]} {
        dict for {name value} $::default_settings {
            configure $name $value
        }
        expect [probe eval {SELECT path FROM bufpool_files}] {}
        configure keep_pages 0
        configure keep_pages 1
        expect [probe eval {SELECT count(*) FROM bufpool_pages WHERE kind = 'shared'}] 0
        expect [statistic overflow_bytes] 0
        probe eval {SELECT bufpool_reset()}
    }
}

proc run_tests {path scratch pattern} {
    set ::scratch $scratch
    set ::pattern $pattern
    set ::passed 0
    set ::failed 0
    set ::stock_values {}
    if {[has_pool]} {
        set ::stock_values [encoding convertfrom utf-8 [read_file $scratch/stock-values]]
        expect [statistic pcache] [has_page_cache]
        foreach name {size policy zero_copy read_ahead advice warm_start default} {
            dict set ::default_settings $name [probe onecolumn {SELECT bufpool_config($name)}]
        }
    }
    uplevel #0 [list source -encoding utf-8 $path]
    if {[has_pool]} {
        probe close
    } else {
        write_file $scratch/stock-values [encoding convertto utf-8 $::stock_values]
    }
    puts "counts $::passed $::failed"
}
