# Other processes. A peer has the harness's procedures, and runs the scripts that it is sent.

set peer_channels {}

# Starts a process in this folder, and makes `name COMMAND ARGUMENT...` run a command in it. By
# default it is stock SQLite wherever that can open the database.
proc start_peer {name {way ""} {variables {}}} {
    if {$way eq ""} {
        set way [expr {$::layout eq "plain" ? "stock" : "load"}]
    }
    set layout [expr {$way eq "stock" ? "plain" : $::layout}]
    set command [list {*}[shell_command $way $variables] $::harness/main.tcl $way $layout serve]
    dict set ::peer_channels $name [open |[list {*}$command 2>@stderr] r+]
    interp alias {} $name {} call_peer $name
}

proc send_message {channel message} {
    puts $channel [binary encode base64 [encoding convertto utf-8 $message]]
    flush $channel
}

proc receive_message {channel} {
    encoding convertfrom utf-8 [binary decode base64 [gets $channel]]
}

proc call_peer {name args} {
    set channel [dict get $::peer_channels $name]
    send_message $channel $args
    set reply [receive_message $channel]
    if {$reply eq ""} {
        error "the process \"$name\" has ended"
    }
    return -code [lindex $reply 0] [lindex $reply 1]
}

# Fails unless the process ends cleanly.
proc stop_peer {name} {
    set channel [dict get $::peer_channels $name]
    dict unset ::peer_channels $name
    interp alias {} $name {}
    close $channel
}

proc kill_peer {name} {
    expect_error "*has ended" {$name die}
    expect_error "*killed*" {stop_peer $name}
}

proc stop_peers {} {
    foreach name [dict keys $::peer_channels] {
        stop_peer $name
    }
}

proc serve {} {
    while {[set command [receive_message stdin]] ne ""} {
        set code [catch {uplevel #0 $command} result]
        send_message stdout [list $code $result]
    }
    close_databases
}
