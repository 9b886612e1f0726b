# The script of every test process:
#   main.tcl WAY LAYOUT test FILE SCRATCH PATTERN    runs a file's tests
#   main.tcl WAY LAYOUT serve                        is a peer of such a process

set harness [file dirname [file normalize [info script]]]
foreach part {ways testing databases peers} {
    source $harness/$part.tcl
}
set argv [lassign $argv way layout role]

load_sqlite
if {$way eq "load"} {
    load_bufpool
}
if {$role eq "serve"} {
    serve
} else {
    run_tests {*}$argv
}
